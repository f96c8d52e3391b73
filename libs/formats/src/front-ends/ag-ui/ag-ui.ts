// This module reads and writes the AG-UI protocol.
import { isLifecycle, quote, RunfeedError, type JsonObject } from '#libs/events';
import type { Format, StatefulStage } from '../../core/format.js';
import { noteName } from '../../core/framing.js';
import { withState } from '../../core/stage.js';
import { asId, asText, without } from '../../core/values.js';
import { AgUiFraming } from './framing.js';
import { AgUiReader } from './reader.js';
import { table } from './table.js';
import { OpenAgUiEvents } from './open-events.js';

const UNMAPPED = /^(STATE_DELTA|MESSAGES_SNAPSHOT|ACTIVITY_(SNAPSHOT|DELTA)|RAW|CUSTOM|(REASONING|THINKING)_[A-Z_]+)$/;

/** The events of the AG-UI protocol, which `HttpAgent` reads. */
export const agUi: Format = {
  name: 'ag-ui',
  typeField: 'type',
  timeField: 'timestamp',
  repeatsEnding: true,
  computed: ({ type }) => (isLifecycle(type) ? ['runId'] : []),
  reader: () => new AgUiReader(),
  framing: () => framingFor({}),
  openRecords: () => new OpenAgUiEvents(),
  interruption: (code, message) => ({ type: 'RUN_ERROR', message, code }),

  answering(request) {
    const ids = requestedIds(request);
    return { ...agUi, framing: () => framingFor(ids) };
  },

  recognise(record) {
    const { type, data } = record;
    if (data !== undefined || !(table.has(type) || UNMAPPED.test(asText(type)))) return undefined;
    return Object.keys(without(record, 'type', 'id', 'timestamp', 'context', 'metadata'))[0] ? 'surely' : 'later';
  },

  write(event, original) {
    const timestamp = Date.parse(event.timestamp);
    if (event.type === 'CUSTOM') return { type: 'CUSTOM', ...event.data, timestamp };
    if (original === 'CUSTOM') return { type: original, name: noteName(event.type), value: event.data, timestamp };
    const written = table.write(event, original);
    return written && { type: written.type, ...without(written.payload, 'type'), timestamp };
  },
};

export interface RunIds {
  threadId?: string;
  runId?: string;
}

export function requestedIds(request: JsonObject): RunIds {
  return { threadId: requestedId(request, 'threadId'), runId: requestedId(request, 'runId') };
}

function requestedId(request: JsonObject, field: string): string | undefined {
  const id = request[field] ?? undefined;
  if (id === undefined || typeof id === 'string') return id;
  throw new RunfeedError('invalid_request', `"${field}" must be a string; got ${quote(id)}.`);
}

/** The start and the ending name the same thread and run: those that the client asked for, if it did. */
export function framingFor(
  { threadId, runId }: RunIds,
  framing = new AgUiFraming({ inputIsText: true }),
): StatefulStage {
  const state = { framing, threadId };
  return withState(state, (event) =>
    state.framing.take(event).map((framed) => {
      if (!isLifecycle(framed.type)) return framed;
      state.threadId ??= asId(framed.context?.thread_id) ?? framed.run_id;
      return { ...framed, run_id: runId ?? framed.run_id, context: { thread_id: state.threadId } };
    }),
  );
}
