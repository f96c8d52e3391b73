// This module reads and writes the AG-UI protocol.
import { isLifecycle, quote, RunfeedError, stringifyJson, type JsonObject } from '#libs/events';
import type { Decoded, Format, Incoming, Outgoing, Reader, StatefulStage } from '../core/format.js';
import { withState } from '../core/stage.js';
import { customMeaning, Framing, noteName } from '../core/framing.js';
import { OpenParts } from '../core/open-parts.js';
import { never, Table } from '../core/table.js';
import { implied } from '../core/texts.js';
import { asId, asText, errorText, given, objectOf, without } from '../core/values.js';
import { OpenAgUiEvents } from './open-ag-ui-events.js';

const RUN = { threadId: 'context.thread_id', runId: 'run_id' };
const MESSAGE = { messageId: 'context.message_id' };
const DELTA = { ...MESSAGE, delta: 'data.text' };
const CALL = { toolCallId: 'data.tool_call_id' };
const NAMED = { ...CALL, toolCallName: 'data.name' };
const STEP = { stepName: 'data.name' };
const ERROR = { message: 'data.error.message', code: 'data.error.code' };
const FINISHED = { ...RUN, result: 'data.output' };
const UNMAPPED = /^(STATE_DELTA|MESSAGES_SNAPSHOT|ACTIVITY_(SNAPSHOT|DELTA)|RAW|CUSTOM|(REASONING|THINKING)_[A-Z_]+)$/;

const table = new Table('ag-ui', [
  { type: 'RUN_STARTED', native: 'run.started', fields: RUN },
  { type: 'RUN_FINISHED', native: 'run.completed', fields: FINISHED },
  { type: 'RUN_FINISHED', native: 'run.cancelled', fields: FINISHED },
  { type: 'RUN_ERROR', native: 'run.failed', fields: ERROR },
  { type: 'STEP_STARTED', native: 'step.started', fields: STEP },
  { type: 'STEP_FINISHED', native: 'step.completed', fields: STEP },
  { type: 'TEXT_MESSAGE_START', native: 'message.started', fields: MESSAGE, defaults: () => ({ role: 'assistant' }) },
  { type: 'TEXT_MESSAGE_CONTENT', native: 'text.delta', fields: DELTA },
  { type: 'TEXT_MESSAGE_END', native: 'message.completed', fields: MESSAGE },
  { type: 'TEXT_MESSAGE_CHUNK', native: 'text.delta', fields: DELTA },
  // What the user said is no part of the answer.
  { type: 'TEXT_MESSAGE_CONTENT', native: 'message.received.delta', fields: DELTA },
  { type: 'TEXT_MESSAGE_CHUNK', native: 'message.received.delta', fields: DELTA },
  { type: 'TEXT_MESSAGE_END', native: 'message.received', fields: MESSAGE, read: () => ({ role: 'user' }) },
  {
    type: 'REASONING_MESSAGE_START',
    native: 'reasoning.started',
    fields: MESSAGE,
    defaults: () => ({ role: 'reasoning' }),
  },
  { type: 'REASONING_MESSAGE_CONTENT', native: 'reasoning.delta', fields: DELTA },
  { type: 'REASONING_MESSAGE_END', native: 'reasoning.completed', fields: MESSAGE },
  { type: 'REASONING_MESSAGE_CHUNK', native: 'reasoning.delta', fields: DELTA },
  { type: 'REASONING_START', native: 'REASONING_START' },
  { type: 'REASONING_END', native: 'REASONING_END' },
  { type: 'TOOL_CALL_START', native: 'tool.started', also: ['tool.input.started'], fields: NAMED },
  { type: 'TOOL_CALL_ARGS', native: 'tool.input.delta', fields: { ...CALL, delta: 'data.text' } },
  { type: 'TOOL_CALL_END', native: 'tool.input.completed', fields: CALL },
  { type: 'TOOL_CALL_CHUNK', native: 'tool.input.delta', fields: { ...NAMED, delta: 'data.text' } },
  { type: 'TOOL_CALL_RESULT', native: 'tool.completed', fields: { ...CALL, content: 'data.result' } },
  { type: 'STATE_SNAPSHOT', native: 'state.updated', fields: { snapshot: 'data.state' } },
  { type: 'SUBAGENT_STARTED', native: 'delegation.started', fields: { name: 'data.agent' }, when: never },
  { type: 'SUBAGENT_FINISHED', native: 'delegation.completed', fields: { result: 'data.output' } },
  { type: 'SUBAGENT_ERROR', native: 'delegation.failed', fields: ERROR },
]);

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
    const ids = { threadId: requestedId(request, 'threadId'), runId: requestedId(request, 'runId') };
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

function requestedId(request: JsonObject, field: string): string | undefined {
  const id = request[field] ?? undefined;
  if (id === undefined || typeof id === 'string') return id;
  throw new RunfeedError('invalid_request', `"${field}" must be a string; got ${quote(id)}.`);
}

/** The start and the ending name the same thread and run: those that the client asked for, if it did. */
function framingFor({ threadId, runId }: { threadId?: string; runId?: string }): StatefulStage {
  const state = { framing: new AgUiFraming({ inputIsText: true }), threadId };
  return withState(state, (event) =>
    state.framing.take(event).map((framed) => {
      if (!isLifecycle(framed.type)) return framed;
      state.threadId ??= asId(framed.context?.thread_id) ?? framed.run_id;
      return { ...framed, run_id: runId ?? framed.run_id, context: { thread_id: state.threadId } };
    }),
  );
}

class AgUiReader implements Reader {
  private readonly openParts = new OpenParts();
  /** A chunk without an id continues the one before. */
  private chunk: JsonObject = {};
  private userMessage: unknown;

  read(incoming: Incoming): Decoded[] {
    const { type, record } = incoming;
    if (type === 'CUSTOM') return [{ ...incoming, meaning: customMeaning(record.name, record.value) }];
    let payload = without(record, 'type', 'timestamp');
    if (type.endsWith('_CHUNK')) {
      const ids = given({ messageId: record.messageId, toolCallId: record.toolCallId });
      if (Object.keys(ids).length > 0) this.chunk = ids;
      payload = { ...payload, ...this.chunk };
    }
    const { type: native, data, context } = table.read(type, payload, this.nativeType(type, payload));
    return [{ ...incoming, meaning: this.openParts.complete({ type: native, data, context }) }];
  }

  private nativeType(type: string, { role, messageId, outcome }: JsonObject): string | undefined {
    if (type === 'RUN_FINISHED' && objectOf(outcome).type === 'cancelled') return 'run.cancelled';
    if (!type.startsWith('TEXT_MESSAGE_')) return undefined;
    if (role === 'user') this.userMessage = messageId;
    if (messageId === undefined || messageId !== this.userMessage) return undefined;
    return type === 'TEXT_MESSAGE_END' ? 'message.received' : 'message.received.delta';
  }
}

/** What else must be closed before RUN_FINISHED: the native types that open and close it, and the fields that name it. */
const SCOPES = [
  { opens: 'step.started', closes: ['step.completed', 'step.failed'], names: ['name', 'subagentRunId'] },
  { opens: 'REASONING_START', closes: ['REASONING_END'], names: ['messageId'] },
  { opens: 'delegation.started', closes: ['delegation.completed', 'delegation.failed'], names: ['subagentRunId'] },
];

class AgUiFraming extends Framing {
  /** Steps of one name may overlap, which the client refuses, so they are counted and written as one. */
  private readonly scopes = new Map<string, { closer: string; data: JsonObject; depth: number }>();

  protected override isSelfContained({ type }: JsonObject): boolean {
    return asText(type).endsWith('_CHUNK');
  }

  override take(event: Outgoing): Outgoing[] {
    const { type, source } = event;
    if (source && type === 'message.received') {
      const wasOpen = this.texts.take({ ...event, type: 'message.completed', data: {} })!.length > 0;
      return wasOpen ? [event] : [];
    }
    return super.take(event).map((framed) => (framed.source ? framed : asToolResult(framed)));
  }

  protected other(event: Outgoing): Outgoing[] {
    const { type, data, source } = event;
    const scope = SCOPES.find(({ opens, closes }) => opens === type || closes.includes(type));
    if (scope && (source || type.startsWith('step.'))) return this.bracket(event, scope);
    if (source) return [event];
    if (type === 'state.updated' && data.state != null) return [implied(event, type, { state: data.state })];
    const name = noteName(type);
    return name ? [implied(event, 'CUSTOM', { name, value: data })] : [];
  }

  protected end(event: Outgoing): Outgoing[] {
    const { type, data, source } = event;
    if (source && type === 'run.failed') return [event];
    const scopes = [...this.scopes.values()].reverse().map((scope) => implied(event, scope.closer, scope.data));
    const closed = [...this.texts.close(event), ...this.tools.completeInputs(event), ...scopes];
    if (source) return [...closed, event];
    if (type === 'run.completed') return [...closed, implied(event, type, { output: data.output })];
    if (type === 'run.cancelled') return [...closed, implied(event, type, { outcome: { type: 'cancelled' } })];
    const error = { message: errorText(data.error) || 'The run failed.', code: asId(objectOf(data.error).code) };
    return [...closed, implied(event, type, { error })];
  }

  private bracket(event: Outgoing, { opens, closes, names }: (typeof SCOPES)[number]): Outgoing[] {
    const data = event.source
      ? given(Object.fromEntries(names.map((name) => [name, event.data[name]])))
      : { name: asId(event.data.name ?? event.context?.node) ?? 'step' };
    const key = opens + stringifyJson(data);
    const scope = this.scopes.get(key) ?? { closer: closes[0]!, data, depth: 0 };
    const written = event.source ? event : implied(event, event.type === opens ? opens : scope.closer, data);
    if (event.type === opens) {
      this.scopes.set(key, scope);
      return scope.depth++ === 0 ? [written] : [];
    }
    if (scope.depth === 0) return opens === 'step.started' ? [implied(event, opens, data), written] : [];
    if (--scope.depth > 0) return [];
    this.scopes.delete(key);
    return [written];
  }
}

/** A tool's outcome is a message of its own, and is text. */
function asToolResult(event: Outgoing): Outgoing {
  if (event.type !== 'tool.completed' && event.type !== 'tool.failed') return event;
  const { tool_call_id, result, error } = event.data;
  return implied(event, 'tool.completed', {
    tool_call_id,
    messageId: `${event.run_id}-${asText(tool_call_id)}-result`,
    role: 'tool',
    result: asText(event.type === 'tool.failed' ? { error: errorText(error) } : result),
  });
}
