// This module reads and writes Everruns' events.
import { endingOf, isObject, type JsonObject } from '#libs/events';
import type { Format, Incoming, Meaning, Outgoing, Reader, Stage, StatefulStage } from '../core/format.js';
import { withState } from '../core/stage.js';
import { eventLine, isCatalogued, never, Table, type Row } from '../core/table.js';
import { accumulating, deltasAsMessages, takeoverAsRetraction, implied, TURN_ENDINGS } from '../core/texts.js';
import { asText, errorText, given, listOf, objectOf, textOfBlocks, unlessEmpty, without } from '../core/values.js';
import { everrunsFilter, FILTER_PARAMETERS } from './everruns-filter.js';

const ERROR = { error: 'data.error.message', error_code: 'data.error.code' };
const DELTA = { delta: 'data.text', message_id: 'context.message_id' };
const TOOL = { tool_name: 'data.name' };
const MESSAGE = { 'message.id': 'context.message_id', 'message.role': 'data.role', 'message.content': 'data.content' };
const ROLES = new Map<unknown, string>([
  ['user', 'user'],
  ['system', 'system'],
  ['developer', 'system'],
  ['tool', 'tool_result'],
  ['tool_result', 'tool_result'],
]);
const UNCHANGED = [
  'session.started',
  'session.activated',
  'session.idled',
  'turn.started',
  'turn.completed',
  'turn.cancelled',
  'turn.sealed',
  'llm.generation',
];
/** Records that show a turn to be due or under way. */
const TURN_WORK = /^(input\.message|output\.message\.(started|delta)|(turn|reason|act|tool)\.started)$/;

const accumulated = ({ data }: Outgoing): JsonObject => ({ delta: '', accumulated: asText(data.text) });
const outcome = ({ type, data }: Outgoing): JsonObject => ({
  tool_call_id: data.name,
  success: type === 'tool.completed',
});

const phases = (name: string): Row[] => [
  { type: `${name}.started`, native: 'step.started', read: () => ({ name }), when: name === 'act' ? undefined : never },
  {
    type: `${name}.completed`,
    native: 'step.completed',
    read: () => ({ name }),
    when: name === 'act' ? undefined : never,
  },
  {
    type: `${name}.completed`,
    native: 'step.failed',
    fields: ERROR,
    read: () => ({ name }),
    defaults: () => ({ success: false }),
    when: name === 'act' ? undefined : never,
  },
];
const delegations = (name: string): Row[] => [
  ...['started', 'created', 'spawned'].map((phase) => ({ type: `${name}.${phase}`, native: 'delegation.started' })),
  { type: `${name}.completed`, native: 'delegation.completed', fields: { result: 'data.output' } },
  { type: `${name}.failed`, native: 'delegation.failed', fields: ERROR },
  { type: `${name}.cancelled`, native: 'delegation.failed', fields: ERROR },
];

const table = new Table(
  'everruns',
  [
    ...UNCHANGED.map((type) => ({ type, native: type })),
    { type: 'turn.failed', native: 'turn.failed', fields: ERROR },
    { type: 'input.message', native: 'message.received', fields: MESSAGE },
    { type: 'output.message.started', native: 'message.started', fields: { message_id: 'context.message_id' } },
    { type: 'output.message.delta', native: 'text.delta', fields: DELTA, defaults: accumulated },
    { type: 'output.message.completed', native: 'message.completed', fields: MESSAGE },
    {
      type: 'output.message.replaced',
      native: 'step.retracted',
      fields: { message_id: 'context.message_id' },
      defaults: () => ({ replacement: '', reason_code: 'retracted', guardrail_capability_id: '', guardrail_id: '' }),
    },
    { type: 'reason.thinking.started', native: 'reasoning.started', fields: { message_id: 'context.message_id' } },
    { type: 'reason.thinking.delta', native: 'reasoning.delta', fields: DELTA, defaults: accumulated },
    {
      type: 'reason.thinking.completed',
      native: 'reasoning.completed',
      fields: { thinking: 'data.text', message_id: 'context.message_id' },
    },
    {
      type: 'tool.started',
      native: 'tool.started',
      fields: {
        'tool_call.id': 'data.tool_call_id',
        'tool_call.name': 'data.name',
        'tool_call.arguments': 'data.arguments',
      },
    },
    { type: 'tool.output.delta', native: 'tool.output.delta', fields: { ...TOOL, delta: 'data.text' } },
    { type: 'tool.completed', native: 'tool.completed', fields: TOOL, defaults: outcome },
    { type: 'tool.completed', native: 'tool.failed', fields: { ...TOOL, ...ERROR }, defaults: outcome },
    { type: 'tool.progress', native: 'progress', when: never },
    ...phases('act'),
    ...phases('reason'),
    ...delegations('subagent'),
    ...delegations('task'),
    // The stage below has already ended the turn.
    { type: 'session.started', native: 'run.started' },
    { type: 'session.idled', native: 'run.completed', also: ['run.failed', 'run.cancelled'] },
  ],
  { turn_id: 'context.turn_id' },
);

export const everruns: Format = {
  name: 'everruns',
  typeField: 'type',
  idField: 'id',
  timeField: 'ts',
  required: ['id', 'session_id', 'sequence'],
  computed: ({ type }) => ['session_id', 'sequence', ...(accumulates(type) ? ['data.accumulated'] : [])],
  runDefaults: { session: true },
  cursors: { since_id: 'id', after_sequence: 'after' },
  parameters: [...FILTER_PARAMETERS, 'before_sequence', 'order_desc', 'around', 'window'],
  recordFilter: everrunsFilter,
  stages: () => [accumulating(), deltasAsMessages({ hasDeltas: true }), runAsTurn(), takeoverAsRetraction()],
  opening: 'event: connected\ndata: {"status":"connected"}\n\n',
  frameFields: (record) => `${eventLine(record)}retry: 1000\n`,
  isTransport: ({ type, status }) =>
    type === 'connected' || type === 'disconnecting' || (!type && status === 'connected'),

  recognise({ type, ts, session_id, data }) {
    if (typeof type !== 'string') return undefined;
    if (ts !== undefined && session_id !== undefined && type.includes('.')) return 'surely';
    if (!table.has(type) || !isObject(data)) return undefined;
    if (isCatalogued(type)) return session_id === undefined ? undefined : 'perhaps';
    return /^(input|output|reason\.thinking)\./.test(type) || (ts ?? session_id) !== undefined ? 'surely' : undefined;
  },

  reader,

  write(event, original) {
    // Its clients ignore types they do not know, so those pass through.
    const written = table.write(
      original ? withContent(event) : asMessage(withContent(event)),
      original ?? (isCatalogued(event.type) || table.has(event.type) ? undefined : event.type),
    );
    if (!written) return undefined;
    const { id, timestamp: ts, run_id: session_id, sequence, context = {}, metadata } = event;
    const { type, payload } = written;
    const isNew = !original && isMessage(event);
    const data = isNew ? { ...payload, message: { id, ...objectOf(payload.message), created_at: ts } } : payload;
    return {
      id,
      type,
      ts,
      session_id,
      sequence,
      context: without(context, 'message_id'),
      data,
      ...(metadata && { metadata }),
    };
  },
};

/** No record ends a session, so a body's end means what its last turn came to. */
function reader(): Reader {
  let ending: Meaning | undefined;
  return {
    read(incoming) {
      const meaning = meaningOf(incoming);
      if (TURN_ENDINGS.has(meaning.type)) ending = runEnding(meaning);
      else if (TURN_WORK.test(incoming.type)) ending = undefined;
      return [{ ...incoming, meaning }];
    },
    atEnd: () => ending,
  };
}

function meaningOf({ type, record }: Incoming): Meaning {
  const data = objectOf(record.data);
  const failure = data.success === false && (type === 'tool.completed' ? 'tool.failed' : 'step.failed');
  const meaning = table.read(type, data, (table.has(type) && failure) || undefined);
  if (accumulates(meaning.type)) meaning.data = without(meaning.data, 'accumulated');
  const context = unlessEmpty({ ...meaning.context, ...objectOf(record.context) });
  return withText({ ...meaning, context, metadata: isObject(record.metadata) ? record.metadata : undefined });
}

function runEnding({ type, data }: Meaning): Meaning {
  if (type === 'turn.completed') return { type: 'run.completed', data: {} };
  if (type === 'turn.cancelled') return { type: 'run.cancelled', data: given({ reason: data.reason }) };
  if (type === 'turn.failed') return { type: 'run.failed', data: { error: data.error } };
  // Everruns seals a turn that it stops before the answer.
  const message = `The turn was sealed: ${asText(data.detail ?? data.reason) || 'no reason was given'}`;
  return { type: 'run.failed', data: { error: { code: 'turn_sealed', message } } };
}

function accumulates(type: string): boolean {
  return type === 'text.delta' || type === 'reasoning.delta';
}

function isMessage({ type }: Meaning): boolean {
  return type === 'message.completed' || type === 'message.received';
}

/** Content that is one plain text is stored as that text alone. */
function withText(meaning: Meaning): Meaning {
  if (!isMessage(meaning)) return meaning;
  const { content, ...rest } = meaning.data;
  const text = textOfBlocks(content);
  const plain = asText(content) === asText([{ type: 'text', text }]) || typeof content === 'string';
  return { ...meaning, data: { text, ...rest, ...(!plain && given({ content })) } };
}

function withContent(event: Outgoing): Outgoing {
  if (!isMessage(event)) return event;
  const { text, ...rest } = event.data;
  const role = event.type === 'message.received' ? 'user' : 'agent';
  return { ...event, data: { role, content: [{ type: 'text', text: asText(text) }], ...rest } };
}

/** Gives a message from elsewhere only the roles and parts that Everruns' `Message` takes. */
function asMessage(event: Outgoing): Outgoing {
  if (!isMessage(event)) return event;
  const { role, content } = event.data;
  const parts = typeof content === 'string' ? [{ type: 'text', text: content }] : listOf(content).flatMap(partsOf);
  return { ...event, data: { ...event.data, role: ROLES.get(role) ?? 'agent', content: parts } };
}

function partsOf(block: JsonObject): JsonObject[] {
  const { type, text, url, data, mime_type, tool_call_id, name, error } = block;
  const media = objectOf(block.media);
  switch (type) {
    case 'text':
      return [{ type, text: asText(text) }];
    case 'image':
      return [
        given({
          type,
          url: url ?? media.url,
          base64: data ?? media.data_base64,
          media_type: mime_type ?? media.mime_type,
        }),
      ];
    case 'tool_call':
      return [given({ type, id: block.id ?? tool_call_id, name, arguments: block.arguments ?? block.args })];
    case 'tool_result': {
      const outcome = { result: block.result ?? block.output, error: errorText(error) || undefined };
      return [given({ type, tool_call_id: tool_call_id ?? block.call_id, ...outcome })];
    }
    default:
      return [];
  }
}

/** Its clients wait for a turn to end, so the work of a run that has no turns is written as one. */
function runAsTurn(): StatefulStage {
  const state: {
    turn: 'none' | 'implied' | 'open' | 'ended';
    /** The run's ending that the last turn has already told of, if Everruns itself ended that turn. */
    told?: Meaning;
  } = { turn: 'none' };
  return withState(state, (event) => {
    const { type, source, data } = event;
    const ending = endingOf(type);
    const outside = source || type === 'run.started' || type === 'message.received' || type.startsWith('session.');
    if (type === 'turn.started' || TURN_ENDINGS.has(type)) {
      const begun = state.turn === 'implied' && type === 'turn.started' && !source;
      state.turn = type === 'turn.started' ? 'open' : 'ended';
      state.told = source && state.turn === 'ended' ? runEnding(event) : undefined;
      return begun ? [] : [event];
    }
    if (outside) return [event];
    const inTurn = (turnType: string, turnData: JsonObject): ReturnType<Stage>[number] => ({
      ...implied(event, turnType, turnData),
      standsFor: 'run.started',
    });
    const start = state.turn === 'none' ? [inTurn('turn.started', {})] : [];
    if (state.turn === 'none') state.turn = 'implied';
    if (!ending) return [...start, event];
    const repeatsTurn = state.told?.type === type && errorText(state.told.data.error) === errorText(data.error);
    const end =
      repeatsTurn || (state.turn === 'ended' && ending === 'completed') ? [] : [inTurn(`turn.${ending}`, data)];
    return [...start, ...end, { ...event, data: { status: ending } }];
  });
}
