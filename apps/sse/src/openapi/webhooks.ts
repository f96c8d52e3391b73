import { body, json, PAGING, query, type Topic } from './operation.js';
import {
  about,
  BOOLEAN,
  choice,
  COUNT,
  either,
  integer,
  list,
  map,
  NAME,
  nullable,
  object,
  page,
  ref,
  seconds,
  TEXT,
  TIME,
} from './schema.js';

const URL_FIELD = about('`http` or `https`, without a user name or password.', { ...TEXT, format: 'uri' });
const SECRET = about('`whsec_` and 24 to 64 bytes in base64.', { ...TEXT, pattern: '^whsec_' });
const FORMAT = choice(['native', 'agenticstar']);
const BATCH = object({}, { max_events: integer(1, 1000), max_wait: seconds(0, 60) });
const CONCURRENCY = about('Runs sent at once.', integer(1, 256));
const SHOWN_AS_GIVEN = {
  description: nullable({ ...TEXT, maxLength: 500 }),
  types: about('Types or patterns; all but `*.delta` by default.', nullable(list(TEXT))),
  preset: nullable(ref('Preset')),
  run_id: about('Only this run.', nullable(NAME)),
  labels: about('Only runs that have all of these.', nullable(ref('Labels'))),
};
const FIELDS = {
  ...SHOWN_AS_GIVEN,
  headers: nullable({ ...map(TEXT), maxProperties: 20 }),
  batch: nullable(either(BOOLEAN, BATCH)),
  format: nullable(FORMAT),
  concurrency: nullable(CONCURRENCY),
  secret: SECRET,
};
const ENDPOINT = {
  id: TEXT,
  url: URL_FIELD,
  ...SHOWN_AS_GIVEN,
  headers: about('Their names only.', list(TEXT)),
  batch: nullable(BATCH),
  format: FORMAT,
  concurrency: CONCURRENCY,
  status: choice(['active', 'paused', 'disabled']),
  disabled_reason: nullable(TEXT),
  failing_since: nullable(TIME),
  created_at: TIME,
};
const THE_ENDPOINT = { 200: json('The endpoint.', ref('Webhook')) };

export const webhooks: Topic = {
  name: 'Webhooks',
  description: 'Endpoints get each matching event at least once, in order within its run, signed by Standard Webhooks.',
  schemas: { NewWebhook: object({ url: URL_FIELD }, FIELDS), Webhook: object(ENDPOINT) },
  operations: {
    'POST /v1/webhooks': {
      id: 'createWebhook',
      summary: 'Create an endpoint',
      scope: 'manage',
      body: body(ref('NewWebhook')),
      responses: { 201: json('The secret is not shown again.', object({ ...ENDPOINT, secret: SECRET })) },
    },
    'GET /v1/webhooks': {
      id: 'listWebhooks',
      summary: 'List endpoints',
      scope: 'manage',
      parameters: [query('run_id', NAME, "Lists this run's endpoints."), ...PAGING],
      responses: { 200: json('A page.', page(ref('Webhook'))) },
    },
    'GET /v1/webhooks/{id}': {
      id: 'getWebhook',
      summary: 'Get an endpoint with its backlog',
      scope: 'manage',
      responses: { 200: json('The endpoint.', object({ ...ENDPOINT, waiting_runs: COUNT, dead_letters: COUNT })) },
    },
    'PATCH /v1/webhooks/{id}': {
      id: 'changeWebhook',
      summary: 'Change the fields given; null resets one',
      scope: 'manage',
      body: body(object({}, { url: URL_FIELD, ...FIELDS })),
      responses: THE_ENDPOINT,
    },
    'DELETE /v1/webhooks/{id}': {
      id: 'deleteWebhook',
      summary: 'Delete an endpoint, with its waiting deliveries, attempts and dead letters',
      scope: 'manage',
      responses: { 204: { description: 'It is deleted.' } },
    },
    'POST /v1/webhooks/{id}/pause': {
      id: 'pauseWebhook',
      summary: 'Pause an endpoint; its events wait',
      scope: 'manage',
      responses: THE_ENDPOINT,
    },
    'POST /v1/webhooks/{id}/resume': {
      id: 'resumeWebhook',
      summary: 'Resume a paused or disabled endpoint, and retry at once',
      scope: 'manage',
      responses: THE_ENDPOINT,
    },
    'POST /v1/webhooks/{id}/rotate': {
      id: 'rotateWebhookSecret',
      summary: 'Replace the secret',
      scope: 'manage',
      body: body(
        object(
          {},
          {
            secret: SECRET,
            overlap: about('Seconds for which the old one signs too; a day by default.', seconds(0, 7 * 86_400)),
          },
        ),
        false,
      ),
      responses: { 200: json('The new secret.', object({ id: TEXT, secret: SECRET, previous_expires_at: TIME })) },
    },
  },
};
