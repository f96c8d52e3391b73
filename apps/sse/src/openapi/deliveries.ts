import { body, json, PAGING, query, type Topic } from './operation.js';
import { about, BOOLEAN, COUNT, either, integer, NAME, nullable, object, page, ref, TEXT, TIME } from './schema.js';

const OF_RUN = query('run_id', NAME, 'Only those of this run.');
const OUTCOME = {
  succeeded: BOOLEAN,
  status: about("The receiver's HTTP status.", nullable(COUNT)),
  error: nullable(TEXT),
  duration_ms: { type: 'number' },
  response: about('Its first KiB.', nullable(TEXT)),
};

export const deliveries: Topic = {
  name: 'Deliveries',
  description: 'What was sent to an endpoint, and sending again.',
  schemas: {
    Attempt: object({
      attempted_at: TIME,
      message_id: about('The `webhook-id` header.', TEXT),
      run_id: nullable(NAME),
      sequence: nullable(COUNT),
      events: about('How many the request carried.', COUNT),
      type: NAME,
      attempt: integer(1),
      ...OUTCOME,
    }),
    DeadLetter: object({
      run_id: NAME,
      sequence: COUNT,
      type: NAME,
      attempts: COUNT,
      last_error: nullable(TEXT),
      failed_at: TIME,
    }),
  },
  operations: {
    'POST /v1/webhooks/{id}/test': {
      id: 'testWebhook',
      summary: 'Send one webhook.test event now',
      scope: 'manage',
      responses: { 200: json('The outcome, good or bad.', object(OUTCOME)) },
    },
    'GET /v1/webhooks/{id}/attempts': {
      id: 'listAttempts',
      summary: 'List requests, newest first',
      scope: 'manage',
      parameters: [OF_RUN, query('succeeded', BOOLEAN, 'Only successes, or only failures.'), ...PAGING],
      responses: { 200: json('A page.', page(ref('Attempt'))) },
    },
    'GET /v1/webhooks/{id}/dead-letters': {
      id: 'listDeadLetters',
      summary: 'List events that used up their retries',
      scope: 'manage',
      parameters: [OF_RUN, ...PAGING],
      responses: { 200: json('A page.', page(ref('DeadLetter'))) },
    },
    'POST /v1/webhooks/{id}/replay': {
      id: 'replay',
      summary: 'Send again one event, a run, or all that failed since a time',
      scope: 'manage',
      body: body(either(object({ run_id: NAME }, { sequence: integer(1) }), object({ since: TIME }))),
      responses: { 202: json('It is queued.', object({ runs: about('How many runs it concerns.', COUNT) })) },
    },
  },
};
