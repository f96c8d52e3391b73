import { LIMITS, RUN_STATUSES } from '#libs/events';
import { body, json, PAGING, query, type Topic } from './operation.js';
import {
  about,
  ANY,
  BOOLEAN,
  choice,
  COUNT,
  either,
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

const RULES = {
  heartbeat_interval: about('Seconds of silence after which its streams get a keep-alive.', seconds(1, 300)),
  events: about('Other events are dropped before they get a sequence.', either(ref('Preset'), list(TEXT))),
  max_duration: about('Seconds after which the run fails.', seconds(1, 86_400)),
  idle_timeout: about('Seconds without an event or keep-alive after which the run fails.', seconds(1, 86_400)),
};
const OPTIONS = {
  labels: ref('Labels'),
  ...RULES,
  session: about('For a conversation of many turns, which stays open until something ends it.', BOOLEAN),
  webhook: about('A URL or an endpoint, for this run alone.', either(TEXT, ref('NewWebhook'))),
};
const SUMMARY = {
  run_id: NAME,
  status: ref('RunStatus'),
  last_sequence: COUNT,
  labels: ref('Labels'),
  session: BOOLEAN,
  options: object({}, RULES),
  created_at: TIME,
  updated_at: TIME,
};

export const runs: Topic = {
  name: 'Runs',
  description: 'Runs, their options, and talking back to the agent.',
  schemas: {
    RunStatus: choice(RUN_STATUSES),
    Labels: { ...map({ ...TEXT, maxLength: LIMITS.labelValueLength }), maxProperties: LIMITS.labels },
    Run: object(SUMMARY),
    ConfiguredRun: object(SUMMARY, { webhook: object({ id: TEXT }, { secret: TEXT }) }),
    RunDetails: object({
      ...SUMMARY,
      text: TEXT,
      reasoning: TEXT,
      messages: list(
        object({
          type: choice(['text', 'reasoning']),
          context: { type: 'object' },
          text: TEXT,
          first_sequence: COUNT,
          last_sequence: COUNT,
        }),
      ),
      tools: list(
        object(
          {
            id: TEXT,
            name: TEXT,
            status: about('A call that had not run when its run completed is `cancelled`.', ref('RunStatus')),
            input: about('Parsed, if it came as JSON text. Null until it is whole.', ANY),
            output: about('The result, or else what the tool has streamed, or null.', ANY),
          },
          { error: about('Why it failed.', ANY) },
        ),
      ),
      usage: about(
        'Summed over the run. Input includes the cached tokens, and output the reasoning ones.',
        object({ input_tokens: COUNT, output_tokens: COUNT, cached_input_tokens: COUNT, reasoning_tokens: COUNT }),
      ),
      open_questions: about('Their request ids.', list(TEXT)),
      ending: about("The ending's `data`, or null.", ANY),
    }),
  },
  operations: {
    'GET /v1/runs': {
      id: 'listRuns',
      summary: 'List runs, newest first',
      description: 'It trails by a moment. A token must be one for labels.',
      scope: 'read',
      parameters: [
        query('status', list(ref('RunStatus')), 'Any of these.'),
        query('label', list(TEXT), '`name:value`. All are required.'),
        query('since', TIME, 'The earliest time of creation.'),
        query('until', TIME, 'The latest time of creation.'),
        ...PAGING,
      ],
      responses: { 200: json('A page.', page(ref('Run'))) },
    },
    'POST /v1/runs': {
      id: 'createRun',
      summary: 'Create a run',
      description: 'It publishes nothing. A run that exists with other options gets `run_exists`.',
      scope: 'publish',
      body: body(object({}, { run_id: about('Generated if absent.', NAME), ...OPTIONS }), false),
      responses: { 201: json('The run.', ref('ConfiguredRun')) },
    },
    'GET /v1/runs/{runId}': {
      id: 'getRun',
      summary: 'Get a run with its assembled text',
      scope: 'read',
      responses: { 200: json('The run.', ref('RunDetails')) },
    },
    'PUT /v1/runs/{runId}': {
      id: 'configureRun',
      summary: 'Create a run, or merge options into a running one',
      scope: 'publish',
      body: body(object({}, OPTIONS), false),
      responses: { 200: json('The run.', ref('ConfiguredRun')) },
    },
    'DELETE /v1/runs/{runId}': {
      id: 'deleteRun',
      summary: 'Delete a run from everywhere',
      description: 'A running one is cancelled. Its readers and writers get `history_gone` from then on.',
      scope: 'manage',
      responses: { 204: { description: 'It is deleted, or already was.' } },
    },
    'POST /v1/runs/{runId}/cancel': {
      id: 'cancelRun',
      summary: 'End a run and abort its agent',
      scope: 'cancel',
      body: body(object({}, { reason: { ...TEXT, maxLength: 10_000 } }), false),
      responses: { 200: json('The run. One that had ended is unchanged.', ref('Run')) },
    },
    'POST /v1/runs/{runId}/inputs/{requestId}': {
      id: 'answer',
      summary: 'Answer a question',
      description: 'The first answer wins; a later one gets `already_answered`.',
      scope: 'answer',
      body: body(either(object({ value: ANY }), about('Any other JSON is the value itself.', ANY))),
      responses: { 200: json('It is stored as `input.provided`.', object({ request_id: TEXT, sequence: COUNT })) },
    },
    'POST /v1/runs/{runId}/keepalive': {
      id: 'keepAlive',
      summary: 'Hold off the idle timeout, and listen for the ending and answers',
      scope: 'publish',
      body: body(
        object(
          {},
          {
            wait: about('Seconds to wait for news.', seconds(0, 30)),
            questions: about('Request ids whose closing is news.', list(TEXT, LIMITS.questions)),
            alive: about('False only listens.', BOOLEAN),
          },
        ),
        false,
      ),
      responses: {
        200: json(
          'The news. `status` is null for a run that has not begun.',
          object({
            status: nullable(ref('RunStatus')),
            idle_timeout: nullable({ type: 'number' }),
            events: list(ref('Event')),
          }),
        ),
      },
    },
  },
};
