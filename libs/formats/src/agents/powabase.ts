// This module reads and writes Powabase's events.
import { endingOf, type JsonObject, type RetractableText } from '#libs/events';
import type { Decoded, Format, Incoming, Meaning, Outgoing, Reader, StatefulStage } from '../core/format.js';
import { withState } from '../core/stage.js';
import { restatedOutput, restatement } from '../core/restatements.js';
import { isCatalogued, never, Table, type Row } from '../core/table.js';
import { deltasAsMessages, takeoverAsRetraction, OpenTexts } from '../core/texts.js';
import { asId, asText, errorText, given, objectOf, requestIdOf, without } from '../core/values.js';
import { recogniseChunk } from './agentflow-chunks.js';

const DELTA = { delta: 'data.text' };
const TOOL = { tool_name: 'data.name' };
const ERROR = { error: 'data.error.message' };
const MESSAGE = { message: 'data.error.message', code: 'data.error.code' };
const COMPLETE = { content: 'data.output' };
const RUN_ID = { run_id: 'run_id' };
const EXECUTION_ID = { execution_id: 'run_id' };
const AGENT_NAMES = ['agent_name', 'entity', 'entity_name', 'agent_id', 'entity_id'];
const WORKFLOW = /^(workflow_|block_|done$)/;

const ALIASES = new Map<string, Record<string, string[]>>([
  ['error', { message: ['error'] }],
  ['tool_result', { result: ['result_preview'] }],
  ['reasoning', { text: ['content'] }],
  ['block_chunk', { delta: ['chunk', 'content'] }],
  ['entity_chunk', { content: ['delta', 'chunk', 'text'] }],
  ['workflow_error', { error: ['message'] }],
]);

const inBlock = ({ context }: Outgoing): boolean => context?.block_id !== undefined;
const block = (type: string, native: string, fields?: Row['fields']): Row => ({
  type,
  native,
  fields: { block_type: 'data.kind', ...fields },
  read: ({ block_id }) => ({ name: asId(block_id) }),
  when: inBlock,
});
const step = (type: string, native: string): Row => ({
  type,
  native,
  read: ({ step, name }) => ({ name: asId(name ?? step) }),
  defaults: ({ data }) => ({ step: data.name }),
});
const delegation = (type: string, native: string, fields?: Row['fields']): Row => ({
  type,
  native,
  fields,
  read: ({ agent }) => ({ agent }),
});
const orchestration = (): JsonObject => ({ name: 'orchestration', kind: 'orchestration' });
const ended = (status: string) => (): JsonObject => ({ content: '', usage: {}, status });

const table = new Table(
  'powabase',
  [
    {
      type: 'start',
      native: 'run.started',
      fields: { ...RUN_ID, session_id: 'context.thread_id' },
      defaults: ({ run_id }) => ({ session_id: run_id }),
    },
    { type: 'complete', native: 'run.completed', fields: { ...RUN_ID, ...COMPLETE }, defaults: ended('completed') },
    { type: 'error', native: 'run.failed', fields: MESSAGE },
    { type: 'complete', native: 'run.failed', fields: { ...RUN_ID, ...COMPLETE, ...ERROR } },
    { type: 'complete', native: 'run.cancelled', fields: { ...RUN_ID, ...COMPLETE }, defaults: ended('cancelled') },
    { type: 'error', native: 'error.reported', also: ['turn.failed'], fields: MESSAGE },
    { type: 'content_delta', native: 'text.delta', fields: DELTA },
    { type: 'chunk', native: 'message.completed', fields: { content: 'data.text' } },
    { type: 'reasoning_delta', native: 'reasoning.delta', fields: DELTA },
    { type: 'reasoning', native: 'reasoning.completed' },
    { type: 'reasoning_summary', native: 'reasoning.summary', fields: { summary: 'data.text' } },
    { type: 'tool_call', native: 'tool.started', fields: TOOL, defaults: () => ({ arguments: {} }) },
    { type: 'tool_result', native: 'tool.completed', fields: TOOL, defaults: () => ({ result: null }) },
    {
      type: 'tool_result',
      native: 'tool.failed',
      fields: { ...TOOL, ...ERROR },
      defaults: ({ data }) => ({ result: errorText(data.error) }),
    },
    {
      type: 'approval_requested',
      native: 'input.requested',
      read: (payload) => ({
        request_id: requestIdOf(payload, payload.request_id, payload.approval_id, payload.tool_call_id),
        kind: payload.kind ?? 'approval',
      }),
      defaults: ({ data }) => ({ tool_name: asText(data.name ?? data.prompt), tool_input: data.arguments ?? {} }),
    },
    { type: 'context_handler_created', native: 'context.created', fields: { context_handler_id: 'data.context_id' } },

    { type: 'workflow_start', native: 'run.started', fields: EXECUTION_ID },
    { type: 'workflow_complete', native: 'run.completed', fields: { ...EXECUTION_ID, result: 'data.output' } },
    { type: 'workflow_error', native: 'run.failed', fields: { ...EXECUTION_ID, ...ERROR } },
    { type: 'done', native: 'run.completed', fields: { ...EXECUTION_ID, result: 'data.output' } },
    { type: 'done', native: 'run.failed', fields: { ...EXECUTION_ID, ...ERROR } },
    block('block_started', 'step.started'),
    block('block_start', 'step.started'),
    block('block_output', 'step.output'),
    block('block_completed', 'step.completed'),
    block('block_complete', 'step.completed'),
    block('block_error', 'step.failed', ERROR),
    { type: 'block_chunk', native: 'text.delta', fields: DELTA },

    step('step_started', 'step.started'),
    step('step_completed', 'step.completed'),
    { ...step('step_completed', 'step.failed'), fields: ERROR },
    step('step_reset', 'step.retracted'),
    step('sequential_step', 'step.started'),
    { type: 'orchestration_started', native: 'step.started', read: orchestration },
    { type: 'orchestration_completed', native: 'step.completed', read: orchestration },
    delegation('delegation_start', 'delegation.started'),
    delegation('delegation_started', 'delegation.started'),
    delegation('delegation_completed', 'delegation.completed'),
    delegation('delegation_completed', 'delegation.failed', ERROR),
    { type: 'entity_chunk', native: 'text.delta', fields: { content: 'data.text' } },
    // The start and ending of an agent inside a workflow or an orchestration.
    { ...delegation('start', 'delegation.started'), when: never },
    { ...delegation('complete', 'delegation.completed', COMPLETE), when: never },
    { ...delegation('complete', 'delegation.failed', { ...COMPLETE, ...ERROR }), when: never },
  ],
  { block_id: 'context.block_id', agent: 'context.agent' },
);

export const powabase: Format = {
  name: 'powabase',
  typeField: 'event',
  typeOf: ({ event, type }) => event ?? type,
  aliases: (type) => ({
    event: ['type'],
    ...(type !== 'start' && type !== 'complete' && { agent: AGENT_NAMES }),
    ...ALIASES.get(type),
  }),
  computed: ({ type }) => (type.startsWith('run.') ? ['run_id', 'execution_id'] : []),
  repeatsEnding: true,
  stages: () => [deltasAsMessages({ hasDeltas: true }), answerInEnding(), takeoverAsRetraction()],
  reader: () => new PowabaseReader(),

  recognise(record) {
    const { event, type, event_type, data } = record;
    if (event_type !== undefined) return undefined;
    if (type === undefined && recogniseChunk(record) === 'surely') return undefined;
    if (type === undefined) return table.has(event) ? 'surely' : typeof event === 'string' ? 'perhaps' : undefined;
    if (record.sequence !== undefined) return undefined;
    const inWorkflow = (record.block_id ?? record.execution_id) !== undefined;
    if (!table.has(type)) return inWorkflow && !isCatalogued(asText(type)) ? 'later' : undefined;
    if (inWorkflow) return 'surely';
    // With `data` it could be anybody's native event.
    if (data !== undefined) return 'later';
    return typeof record.error === 'string' || (WORKFLOW.test(asText(type)) && Object.keys(record).length > 1)
      ? 'perhaps'
      : 'later';
  },

  write(event, original) {
    const written = table.write(
      { ...event, context: { agent: event.data.agent as string, ...event.context } },
      original,
    );
    return written && { event: written.type, ...without(written.payload, 'event') };
  },
};

class PowabaseReader implements Reader {
  private heldError: Incoming | undefined;
  private inWorkflow = false;
  private started = false;
  private runId: unknown;
  private innerAgents = 0;

  private last: Meaning | undefined;
  private lastError: unknown;
  private afterChunk = false;

  read(incoming: Incoming): Decoded[] {
    return this.decodeInOrder(incoming).map((decoded) => this.withEarlier(decoded));
  }

  atEnd(): Meaning | 'open' | undefined {
    const { last } = this;
    if (last?.type === 'input.requested') return 'open';
    const failed = last?.type === 'step.failed' || last?.type === 'error.reported';
    return failed ? { type: 'run.failed', data: { error: last.data.error } } : undefined;
  }

  /** Adds what depends on the records before: whether a `chunk` repeats them, and the cause of a bare failure. */
  private withEarlier(decoded: Decoded): Decoded {
    const { type, record, meaning } = decoded;
    const { data } = (this.last = meaning);
    // Chunks in a row are pieces of one answer.
    if (type === 'chunk' && !this.afterChunk && record.block_id == null) data.restates = 'answer';
    this.afterChunk = type === 'chunk';
    if (meaning.type === 'run.failed' && !causeOf(record) && !decoded.before) data.error = this.lastError ?? data.error;
    if (meaning.type === 'step.failed' || meaning.type === 'error.reported') this.lastError = data.error;
    if (!endingOf(meaning.type) || data.output === errorText(data.error)) return decoded;
    const implies = typeof data.output === 'string' ? restatement('answer', data.output) : restatedOutput(data.output);
    return { ...decoded, implies };
  }

  private decodeInOrder(incoming: Incoming): Decoded[] {
    const held = this.heldError;
    this.heldError = undefined;
    const native = this.nativeType(incoming);
    if (held && incoming.type === 'complete' && native === 'run.failed') {
      const ending = decode(incoming, native);
      ending.meaning.data.error = decode(held, native).meaning.data.error;
      return [{ ...ending, before: held }];
    }
    const earlier = held ? [decode(held, 'error.reported')] : [];
    if (incoming.type !== 'error' || native !== 'run.failed') return [...earlier, decode(incoming, native)];
    // Whether it ends the run shows only in what follows.
    this.heldError = incoming;
    return earlier;
  }

  end(): Decoded[] {
    const held = this.heldError;
    this.heldError = undefined;
    return held ? [decode(held, 'run.failed')] : [];
  }

  private nativeType({ type, record }: Incoming): string | undefined {
    const { status, run_id, block_id, parent_run_id } = record;
    const failed = status === 'failed' || status === 'error' || record.success === false;
    const inner = (block_id ?? parent_run_id) != null;
    this.inWorkflow ||= type === 'workflow_start';
    switch (type) {
      case 'start':
        if (inner || this.inWorkflow || (this.started && run_id !== this.runId)) {
          if (run_id == null) this.innerAgents++;
          return 'delegation.started';
        }
        [this.started, this.runId] = [true, run_id];
        return 'run.started';
      case 'complete': {
        const known = run_id != null && this.runId != null;
        const delegated = this.innerAgents > 0 || (record.entity ?? record.entity_name ?? record.entity_id) != null;
        if (inner || this.inWorkflow || (known ? run_id !== this.runId : delegated)) {
          if (run_id == null && this.innerAgents > 0) this.innerAgents--;
          return failed ? 'delegation.failed' : 'delegation.completed';
        }
        return failed ? 'run.failed' : status === 'cancelled' ? 'run.cancelled' : 'run.completed';
      }
      case 'error':
        return inner ? 'error.reported' : 'run.failed';
      case 'done':
        return failed ? 'run.failed' : 'run.completed';
      case 'tool_result':
        return failed || record.error ? 'tool.failed' : undefined;
      case 'step_completed':
        return failed || record.error ? 'step.failed' : undefined;
      case 'delegation_completed':
        return failed || record.error ? 'delegation.failed' : undefined;
      default:
        return undefined;
    }
  }
}

function decode(incoming: Incoming, native: string | undefined): Decoded {
  const { type, data, context } = table.read(incoming.type, without(incoming.record, 'event'), native);
  return {
    ...incoming,
    meaning: { type, data: { ...data, ...given(fromEngine(type, incoming.record, data)) }, context },
  };
}

/** Its engine names a call's id `call_id`, and puts a block's text, output or error in `data`. */
function fromEngine(native: string, record: JsonObject, read: JsonObject): JsonObject {
  const { data } = record;
  const cause = native.endsWith('.failed') || native === 'error.reported' ? causeOf(record) : undefined;
  const hasOutput = native === 'step.completed' || native === 'step.output' || native === 'run.completed';
  return {
    tool_call_id: native.startsWith('tool.') ? (read.tool_call_id ?? record.call_id) : undefined,
    text: native === 'text.delta' && typeof data === 'string' ? (read.text ?? data) : undefined,
    output: hasOutput ? (read.output ?? data) : undefined,
    error: cause ? { ...objectOf(read.error), message: errorText(cause) } : undefined,
  };
}

function causeOf({ event, message, error, data, result }: JsonObject): unknown {
  const named = event === 'error' ? [message, error] : [error, message];
  return [...named, objectOf(data).error, event === 'tool_result' && result].find(Boolean);
}

/** `complete.content` is the whole answer, as text. */
function answerInEnding(): StatefulStage {
  const state = { streamed: new OpenTexts(), messages: [] as RetractableText[] };
  return withState(state, (event) => {
    const { type, data, source } = event;
    const { streamed, messages } = state;
    streamed.followSteps(event, messages);
    if (type === 'text.delta') streamed.grow(event);
    if (type === 'message.completed') messages.push(...streamed.complete(event));
    if (source || !endingOf(type) || type === 'run.failed') return [event];
    const answer = messages.map(({ text }) => text).join('');
    const result = data.output === answer ? undefined : data.output;
    return [{ ...event, data: { result, ...data, output: answer } }];
  });
}
