import { NATIVE_TYPES, PRESET_NAMES } from '#libs/events';
import { FORMATS, INPUT_FORMATS, NATIVE } from '#libs/formats';
import { body, eventStream, header, json, LIMIT, query, type Parameter, type Topic } from './operation.js';
import {
  about,
  ANY,
  choice,
  COUNT,
  either,
  integer,
  list,
  NAME,
  nullable,
  object,
  ref,
  seconds,
  TEXT,
  TIME,
} from './schema.js';

const TYPE = { ...NAME, description: 'Any name. The examples are the native types.', examples: NATIVE_TYPES };
const EXTRAS = {
  context: about('Ids that place it: `thread_id`, `turn_id`, `message_id`, `span_id` and so on.', { type: 'object' }),
  metadata: about("The publisher's own.", ANY),
};

const FORMAT = query('format', ref('Format'), "Our envelope, or another system's events.");
const FILTERS = [
  query(
    'types',
    list(TEXT),
    "Types or patterns, such as `tool.*`, by their native, original or output names. A run's start and ending always pass.",
  ),
  query('exclude', list(TEXT), 'Types or patterns to leave out.'),
  query('preset', list(TEXT), `One of ${PRESET_NAMES.join(', ')}, or checked event names. \`types\` adds to it.`),
  query('coalesce', integer(0, 60_000), 'Milliseconds over which to join deltas; 0 never joins.'),
];
export const LAST_EVENT_ID = header(
  'Last-Event-ID',
  TEXT,
  'The `id` of the last frame received. It wins over `after`.',
);
export const NOTHING_MORE = { description: 'Nothing more will come. This stops an `EventSource`.' };
export const READING = [query('after', COUNT, 'Start after this sequence.'), ...FILTERS, FORMAT, ...formatCursors()];

const HEARTBEAT = query('heartbeat_interval', integer(1, 300), "Seconds between keep-alives. It wins over the run's.");
const TIMEOUT = query('timeout', integer(1, 3600), 'In the format dockrion: seconds after which the stream closes.');
const everruns = (name: string, schema: Parameter['schema'], description: string): Parameter =>
  query(name, schema, `In the format everruns: ${description}`);
const EVERRUNS_FILTERS = [
  ...['turn_id', 'exec_id', 'trace_id'].map((name) => everruns(name, TEXT, 'only records with this id.')),
  everruns('tags', list(TEXT), 'only records with one of these tags.'),
  everruns('tool_name', TEXT, "only this tool's records."),
  everruns('q', TEXT, 'only records whose data has all these words.'),
  everruns('from_ts', TIME, 'only records from this time on.'),
  everruns('to_ts', TIME, 'only records up to this time.'),
];
const EVERRUNS_RANGE = [
  everruns('before_sequence', COUNT, 'only records before this sequence.'),
  everruns('order_desc', { type: 'boolean' }, 'newest first.'),
  everruns('around', TEXT, 'the id of the record in the middle of the page.'),
  everruns('window', integer(0, 500), 'how many records on each side of `around`; 50 by default.'),
];
const SESSION_READING = [
  ...READING.filter(({ name }) => name !== 'format' && name !== 'from_sequence'),
  ...EVERRUNS_FILTERS,
];
const NEXT_BEFORE = { next_before: about('The `before_sequence` of the page before, if paging backward.', COUNT) };

function formatCursors(): Parameter[] {
  const names = new Set(FORMATS.flatMap(({ cursors = {} }) => Object.keys(cursors)));
  names.delete('after');
  return [...names].map((name) => {
    const owners = FORMATS.filter(({ cursors }) => cursors?.[name]).map((format) => format.name);
    return query(name, TEXT, `A cursor in the format ${owners.join(' or ')}.`);
  });
}

export const events: Topic = {
  name: 'Events',
  description: 'Publishing, streaming and history.',
  schemas: {
    Format: choice([NATIVE, ...FORMATS.map(({ name }) => name)]),
    Preset: choice(PRESET_NAMES),
    NewEvent: object(
      { type: TYPE },
      {
        id: about('A UUIDv7 by default.', NAME),
        timestamp: about('ISO 8601, Unix seconds or Unix milliseconds. Now by default.', {
          type: ['string', 'number'],
        }),
        data: about('Any JSON; `{}` by default.', ANY),
        ...EXTRAS,
      },
    ),
    Event: object(
      { sequence: integer(1), id: NAME, type: TYPE, run_id: NAME, timestamp: TIME, data: ANY },
      {
        ...EXTRAS,
        first_sequence: about('Where joined deltas begin.', integer(1)),
        source: about('On an event published in another format.', { type: 'object' }),
      },
    ),
    ForeignEvent: about("An event in another system's format.", { type: 'object' }),
  },
  operations: {
    'POST /v1/runs/{runId}/events': {
      id: 'publish',
      summary: 'Publish events',
      description:
        'Creates the run if it is new. JSON is stored all or nothing. NDJSON and SSE are stored as they arrive, and on a fault all before it is kept.',
      scope: 'publish',
      parameters: [
        query(
          'format',
          choice([NATIVE, ...[...FORMATS, ...INPUT_FORMATS].map(({ name }) => name)]),
          'The format of the body. All but `text` are recognised without it.',
        ),
        query('end', { type: 'boolean' }, 'Ends the run with the body. It fails if the stream failed or broke off.'),
        header('Idempotency-Key', TEXT, 'Makes a retry safe: a repeat gets the first answer. Scoped to the run.'),
        header('Runfeed-Offset', COUNT, 'How many events were sent under this key before this body.'),
        header('Runfeed-Idle-Timeout', seconds(1, 86_400), 'Seconds. Gives the run this timeout if it has none.'),
      ],
      body: {
        required: true,
        content: {
          'application/json': {
            schema: either(ref('NewEvent'), list(ref('NewEvent')), ref('ForeignEvent'), list(ref('ForeignEvent'))),
          },
          'application/x-ndjson': { schema: about('An event on each line.', TEXT) },
          'text/event-stream': { schema: about('An event in each frame.', TEXT) },
          'text/plain': { schema: about('Any text, with `format=text`.', TEXT) },
        },
      },
      responses: {
        200: json(
          "The events are stored. The sequences are null if the run's `events` option dropped them all.",
          object(
            {
              first_sequence: nullable(COUNT),
              last_sequence: nullable(COUNT),
              ignored: about("Events that followed the run's ending in this body.", COUNT),
            },
            {
              run_status: about('With `end=true`.', choice(['running', 'completed', 'failed', 'cancelled'])),
              run_error: about('Why `end=true` failed the run.', { type: 'object' }),
              warnings: about('What was stored but looks like a mistake.', list(object({ code: TEXT, detail: TEXT }))),
            },
          ),
        ),
      },
    },
    'GET /v1/runs/{runId}/events': {
      id: 'listEvents',
      summary: "Read a run's history",
      scope: 'read',
      parameters: [...READING, LIMIT, ...EVERRUNS_FILTERS, ...EVERRUNS_RANGE],
      responses: {
        200: json(
          'A page, in order. Its items are foreign events only if `format` asks for them.',
          object(
            {
              data: list(either(ref('Event'), ref('ForeignEvent'))),
              next_after: about('Null on the last page.', nullable(COUNT)),
            },
            NEXT_BEFORE,
          ),
        ),
      },
    },
    'GET /v1/sessions/{runId}/events': {
      id: 'listSessionEvents',
      summary: "Read a run's history with Everruns' SDK",
      description: 'Without `limit` it gives every record. With `limit` and no cursor it gives the newest.',
      scope: 'read',
      parameters: [...SESSION_READING, LIMIT, ...EVERRUNS_RANGE],
      responses: {
        200: json(
          'Records in the format everruns.',
          object({ data: list(ref('ForeignEvent')), next_after: nullable(COUNT) }, NEXT_BEFORE),
        ),
      },
    },
    'GET /v1/sessions/{runId}/sse': {
      id: 'streamSession',
      summary: "Stream a run to Everruns' SDK",
      scope: 'read',
      parameters: [LAST_EVENT_ID, ...SESSION_READING, HEARTBEAT],
      responses: { 200: eventStream('A frame for each record in the format everruns.'), 204: NOTHING_MORE },
    },
    'GET /v1/runs/{runId}/stream': {
      id: 'streamRun',
      summary: 'Stream a run',
      description: 'Waits for a run that has not begun, and closes after the ending.',
      scope: 'read',
      parameters: [LAST_EVENT_ID, ...READING, HEARTBEAT, TIMEOUT, ...EVERRUNS_FILTERS],
      responses: {
        200: eventStream(
          'An unnamed frame for each `Event`, with its sequence as `id`. A fault comes as a frame named `problem`.',
        ),
        204: NOTHING_MORE,
      },
    },
    'POST /v1/runs/{runId}/stream': {
      id: 'streamRunToAgUi',
      summary: "Stream a run to AG-UI's HttpAgent",
      description: 'It only reads. The format is `ag-ui`, and the start and ending carry the ids in the body.',
      scope: 'read',
      parameters: [LAST_EVENT_ID, ...READING, HEARTBEAT],
      body: body({ type: 'object', properties: { threadId: TEXT, runId: TEXT } }, false),
      responses: { 200: eventStream('A frame for each AG-UI event.'), 204: NOTHING_MORE },
    },
    'GET /v1/chats/{chatId}/stream': {
      id: 'resumeChat',
      summary: "Resume a chat of the AI SDK's useChat",
      description:
        'Streams from its start the running run that has this id, or has it as its `chat` or `chat_id` label.',
      scope: 'read',
      parameters: [...FILTERS, HEARTBEAT],
      responses: {
        200: eventStream('A UI message stream.'),
        204: { description: 'The chat has no running run that the credential may read.' },
      },
    },
    'GET /v1/stream': {
      id: 'streamRuns',
      summary: 'Stream many runs on one connection',
      description: 'Give `run` or `label`. A token for labels implies its own.',
      scope: 'read',
      parameters: [
        query('run', list(NAME), 'These runs. The stream closes when all have ended.'),
        query('label', list(TEXT), '`name:value`. Every run with all of these that is running now or begins later.'),
        LAST_EVENT_ID,
        query('after', TEXT, "A frame's `id`. With `run` it is a sequence for each, as in `4.0`."),
        ...FILTERS,
        HEARTBEAT,
      ],
      responses: {
        200: eventStream(
          'An unnamed frame for each `Event`. Frames named `end` and `problem` have a `run_id`, and the other runs go on.',
        ),
        204: NOTHING_MORE,
      },
    },
  },
};
