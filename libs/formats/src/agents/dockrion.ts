// This module reads and writes Dockrion's events.
import { isCustomName, isObject, isoTime, newEventId, numberOf, type JsonObject } from '#libs/events';
import type { Decoded, Format, Incoming, Meaning, Outgoing } from '../core/format.js';
import { restatedOutput } from '../core/restatements.js';
import { eventLine, isCatalogued, Table } from '../core/table.js';
import { messagesAsDeltas } from '../core/texts.js';
import { asText, given, without } from '../core/values.js';

const ENVELOPE = ['id', 'type', 'run_id', 'sequence', 'timestamp'];
const NATIVE_FIELDS = new Set([...ENVELOPE, 'data', 'context', 'metadata', 'source', 'first_sequence']);
const MARKS = ['agent_name', 'framework', 'output', 'latency_seconds', 'reason', 'node_name', 'code'];

const object = (field: string) => (value: unknown) =>
  isObject(value) ? value : value == null ? {} : { [field]: value };
const text = (value: unknown): unknown => (value == null ? null : asText(value));
const texts = (value: unknown): unknown => (Array.isArray(value) ? value.map(asText) : []);
const whole = (value: unknown): unknown => (numberOf(value) === undefined ? null : Math.round(numberOf(value)!));

/** What Dockrion's models demand of each field. Its bus drops an event that they refuse, even the ending. */
const FIELD_TYPES: Record<string, Record<string, (value: unknown) => unknown>> = {
  started: { agent_name: text, framework: text },
  complete: { output: object('output'), metadata: object('value') },
  error: { error: asText, code: asText, details: (value) => (value == null ? null : object('value')(value)) },
  cancelled: { reason: text },
  progress: { step: asText, message: text },
  token: { content: asText, finish_reason: text },
  step: { node_name: asText, duration_ms: whole, input_keys: texts, output_keys: texts },
  checkpoint: { name: asText, data: object('value') },
};

const table = new Table('dockrion', [
  {
    type: 'started',
    native: 'run.started',
    fields: { agent_name: 'data.agent' },
    defaults: () => ({ agent_name: null, framework: null }),
  },
  {
    type: 'complete',
    native: 'run.completed',
    read: ({ latency_seconds }) => ({ duration_ms: scaled(latency_seconds, 1000) }),
    defaults: ({ data }) => ({ output: {}, latency_seconds: scaled(data.duration_ms, 0.001) ?? null, metadata: {} }),
  },
  {
    type: 'error',
    native: 'run.failed',
    fields: { error: 'data.error.message', code: 'data.error.code', details: 'data.error.details' },
    defaults: () => ({ code: 'INTERNAL_ERROR', details: null }),
  },
  { type: 'cancelled', native: 'run.cancelled', defaults: () => ({ reason: null }) },
  {
    type: 'progress',
    native: 'progress',
    read: ({ progress }) => ({ progress: clamped(progress) }),
    defaults: () => ({ step: '', progress: 0, message: null }),
  },
  {
    type: 'token',
    native: 'text.delta',
    fields: { content: 'data.text', finish_reason: 'data.finish_reason' },
    defaults: () => ({ content: '', finish_reason: null }),
  },
  {
    type: 'step',
    native: 'step.completed',
    fields: { node_name: 'data.name' },
    read: ({ node_name, node }) => ({ name: node_name ?? node }),
    defaults: ({ context }) => ({ node_name: context?.node ?? '', duration_ms: null, input_keys: [], output_keys: [] }),
  },
  { type: 'checkpoint', native: 'checkpoint', defaults: () => ({ name: '', data: {} }) },
  { type: 'heartbeat', native: 'heartbeat' },
]);

export const dockrion: Format = {
  name: 'dockrion',
  typeField: 'type',
  idField: 'id',
  timeField: 'timestamp',
  required: ['id', 'run_id', 'sequence'],
  computed: ({ type }) => ['run_id', 'sequence', ...(type === 'progress' ? ['progress'] : [])],
  cursors: { from_sequence: 'from' },
  parameters: ['timeout'],
  stages: () => [messagesAsDeltas()],
  frameFields: eventLine,

  recognise(record) {
    const { type } = record;
    if (typeof type !== 'string' || !(table.has(type) || (isCustomName(type) && !isCatalogued(type)))) return undefined;
    // Our own envelopes have the same five fields, but hold everything else in `data`.
    const isFlat = Object.keys(record).some((field) => !NATIVE_FIELDS.has(field));
    const numbered = record.run_id !== undefined && record.sequence !== undefined;
    const fitsBody = numbered || record.request_id !== undefined || (table.has(type) && !isCatalogued(type));
    const otherwise = fitsBody ? 'later' : undefined;
    if (type === 'token' && typeof record.content === 'string') return 'surely';
    if (record.data !== undefined && !isFlat) return otherwise;
    if (numbered) return 'surely';
    if (record.data !== undefined && type !== 'checkpoint') return otherwise;
    const marked = typeof record.error === 'string' || MARKS.some((field) => record[field] !== undefined);
    return marked && table.has(type) ? 'perhaps' : otherwise;
  },

  reader: () => ({ read }),

  write(event, original) {
    const written = table.write(event, original ?? customName(event));
    if (!written) return undefined;
    const { type } = written;
    const payload = original ? written.payload : typed(type, written.payload);
    if (type === 'progress') payload.progress = clamped(payload.progress) ?? 0;
    const { id, run_id, sequence, timestamp } = event;
    const ours = type === 'complete' ? ['duration_ms'] : [];
    return { id, type, run_id, sequence, timestamp, ...without(payload, ...ENVELOPE, ...ours) };
  },

  keepAlive(run_id, sequence) {
    const heartbeat: JsonObject = {
      id: newEventId(),
      type: 'heartbeat',
      run_id,
      sequence,
      timestamp: isoTime(Date.now()),
    };
    return `event: heartbeat\ndata: ${JSON.stringify(heartbeat)}\n\n`;
  },
};

/** `/invoke/stream` gives the output of an agent that does not stream as a `result`, and its `complete` has none. */
function read(incoming: Incoming): Decoded[] {
  const { type, record } = incoming;
  const output = type === 'complete' ? record.output : type === 'result' ? record.data : undefined;
  return [{ ...incoming, meaning: meaningOf(incoming), implies: restatedOutput(output) }];
}

function meaningOf({ type, record }: Incoming): Meaning {
  const payload = without(record, ...ENVELOPE);
  if (type === 'error') payload.code ??= 'INTERNAL_ERROR';
  if (table.has(type)) return table.read(type, given(payload));
  return table.read(type, payload, isCustomName(type) ? `custom:${type}` : undefined);
}

function typed(type: string, payload: JsonObject): JsonObject {
  const fields = Object.entries(table.has(type) ? (FIELD_TYPES[type] ?? {}) : {});
  return { ...payload, ...Object.fromEntries(fields.map(([field, convert]) => [field, convert(payload[field])])) };
}

/** Under its bare name, a custom event called `complete` would close the client. */
function customName({ type }: Outgoing): string | undefined {
  if (!type.startsWith('custom:')) return undefined;
  const name = type.slice('custom:'.length);
  return table.has(name) ? `custom_${name}` : name;
}

function clamped(progress: unknown): unknown {
  const value = numberOf(progress) ?? 0;
  return value < 0 ? 0 : value > 1 ? 1 : progress;
}

function scaled(value: unknown, factor: number): number | undefined {
  const number = numberOf(value);
  return number === undefined ? undefined : Number((number * factor).toPrecision(12));
}
