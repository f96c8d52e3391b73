// This module reads and writes the AI SDK's UI message stream.
import type { JsonObject } from '#libs/events';
import type { Decoded, Format, Incoming, Outgoing, Reader } from '../core/format.js';
import { customMeaning, Framing, noteName } from '../core/framing.js';
import { OpenParts } from '../core/open-parts.js';
import { withState } from '../core/stage.js';
import { never, Table } from '../core/table.js';
import { implied } from '../core/texts.js';
import { asId, asText, errorText, given, requestIdOf, without } from '../core/values.js';
import { OpenUiChunks } from './open-ui-chunks.js';

const PART = { id: 'context.block_id' };
const DELTA = { ...PART, delta: 'data.text' };
const CALL = { toolCallId: 'data.tool_call_id' };
const NAMED = { ...CALL, toolName: 'data.name' };
const INPUT = { ...NAMED, input: 'data.arguments' };
const ERROR = { errorText: 'data.error.message' };
const SOURCE = { sourceId: 'data.context_id' };
const DATA = 'data-';
/** Types that anybody might use for an event of their own. */
const COMMON_WORDS = new Set<unknown>(['start', 'finish', 'abort', 'error', 'file']);
const MARKS = ['messageId', 'messageMetadata', 'finishReason', 'errorText', 'mediaType'];
const NATIVE_FIELDS = ['context', 'metadata', 'timestamp', 'run_id', 'sequence'];

const step = (): JsonObject => ({ name: 'model', kind: 'llm' });

const table = new Table('ai-sdk', [
  {
    type: 'start',
    native: 'run.started',
    fields: { messageId: 'context.message_id' },
    defaults: ({ run_id }) => ({ messageId: run_id }),
  },
  // Streams that were merged into one each bring a start.
  { type: 'start', native: 'ai-sdk.start' },
  { type: 'finish', native: 'run.completed' },
  { type: 'error', native: 'run.failed', fields: ERROR },
  { type: 'finish', native: 'run.failed' },
  { type: 'abort', native: 'run.cancelled' },
  { type: 'error', native: 'error.reported', fields: ERROR, when: never },
  { type: 'start-step', native: 'step.started', read: step },
  { type: 'finish-step', native: 'step.completed', read: step },
  { type: 'text-start', native: 'message.started', fields: PART },
  { type: 'text-delta', native: 'text.delta', fields: DELTA },
  { type: 'text-end', native: 'message.completed', fields: PART },
  { type: 'reasoning-start', native: 'reasoning.started', fields: PART },
  { type: 'reasoning-delta', native: 'reasoning.delta', fields: DELTA },
  { type: 'reasoning-end', native: 'reasoning.completed', fields: PART },
  { type: 'tool-input-start', native: 'tool.input.started', fields: NAMED },
  { type: 'tool-input-delta', native: 'tool.input.delta', fields: { ...CALL, inputTextDelta: 'data.text' } },
  { type: 'tool-input-available', native: 'tool.started', also: ['tool.input.completed'], fields: INPUT },
  {
    type: 'tool-output-available',
    native: 'tool.completed',
    fields: { ...CALL, output: 'data.result' },
    defaults: () => ({ output: null }),
  },
  { type: 'tool-output-available', native: 'progress', fields: { ...CALL, output: 'data.result' }, when: never },
  { type: 'tool-output-error', native: 'tool.failed', fields: { ...CALL, ...ERROR } },
  { type: 'tool-input-error', native: 'tool.failed', fields: { ...INPUT, ...ERROR } },
  { type: 'tool-output-denied', native: 'tool.failed', fields: CALL },
  {
    type: 'tool-approval-request',
    native: 'input.requested',
    fields: { ...CALL, approvalId: 'data.request_id' },
    read: (payload) => ({ request_id: requestIdOf(payload, payload.approvalId), kind: 'approval' }),
  },
  { type: 'file', native: 'file.created', fields: { mediaType: 'data.mime_type' } },
  { type: 'source-url', native: 'context.created', fields: SOURCE },
  { type: 'source-document', native: 'context.created', fields: { ...SOURCE, mediaType: 'data.mime_type' } },
  { type: 'message-metadata', native: 'message-metadata' },
]);

/** The UI message stream of the AI SDK, which `useChat` reads. A run is one assistant message. */
export const aiSdk: Format = {
  name: 'ai-sdk',
  typeField: 'type',
  required: ['messageId'],
  repeatsEnding: true,
  headers: { 'x-vercel-ai-ui-message-stream': 'v1' },
  closing: 'data: [DONE]\n\n',
  computed: () => [],
  reader: () => new AiSdkReader(),
  openRecords: () => new OpenUiChunks(),
  interruption: (_, message) => ({ type: 'error', errorText: message }),

  framing() {
    const state = { framing: new AiSdkFraming({ inputIsText: false }) };
    return withState(state, (event) => state.framing.take(event));
  },

  recognise(record) {
    const { type, data } = record;
    if (NATIVE_FIELDS.some((field) => record[field] !== undefined)) return undefined;
    if (isDataPart(type)) return 'later';
    if (!table.has(type) || data !== undefined) return undefined;
    const marked = COMMON_WORDS.has(type)
      ? MARKS.some((field) => record[field] !== undefined)
      : Object.keys(record).length > 1 || asText(type).endsWith('-step');
    return marked ? 'surely' : 'later';
  },

  write(event, original) {
    if (isDataPart(original)) return { type: original, data: event.data };
    if (isDataPart(event.type) && original === undefined) return { type: event.type, ...event.data };
    const written = table.write(event, original);
    return written && { type: written.type, ...without(written.payload, 'type') };
  },
};

function isDataPart(type: unknown): boolean {
  return typeof type === 'string' && type.startsWith(DATA);
}

export class AiSdkReader implements Reader {
  private heldError: Incoming | undefined;
  private lastError: unknown;
  private starts = 0;

  constructor(private readonly openParts = new OpenParts()) {}

  read(incoming: Incoming): Decoded[] {
    const earlier = this.release('error.reported');
    if (incoming.type !== 'error') return [...earlier, this.decode(incoming, this.nativeType(incoming))];
    // Whether it ends the run shows only in what follows.
    this.heldError = incoming;
    return earlier;
  }

  end(): Decoded[] {
    return this.release('run.failed');
  }

  private release(native: string): Decoded[] {
    const held = this.heldError;
    this.heldError = undefined;
    return held ? [this.decode(held, native)] : [];
  }

  private nativeType({ type, record }: Incoming): string | undefined {
    if (type === 'start' && this.starts++ > 0) return 'ai-sdk.start';
    if (type === 'tool-output-available' && record.preliminary === true) return 'progress';
    if (type !== 'finish') return undefined;
    const { finishReason = this.lastError ? 'error' : 'stop' } = record;
    return finishReason === 'error' || (finishReason === 'other' && this.lastError) ? 'run.failed' : undefined;
  }

  private decode(incoming: Incoming, native: string | undefined): Decoded {
    const { type, record } = incoming;
    if (isDataPart(type)) return { ...incoming, meaning: customMeaning(type.slice(DATA.length), record.data) };
    const meaning = this.openParts.complete(table.read(type, without(record, 'type'), native));
    if (type === 'error') this.lastError = meaning.data.error;
    else if (meaning.type === 'run.failed' && this.lastError) meaning.data.error = this.lastError;
    return { ...incoming, meaning };
  }
}

class AiSdkFraming extends Framing {
  /** Its steps do not nest, so only the outermost are written. */
  private depth = 0;

  protected other(event: Outgoing): Outgoing[] {
    const { type, data, source } = event;
    if (type === 'step.started') return this.depth++ === 0 || source ? [this.bare(event, type)] : [];
    if (type === 'step.completed' || type === 'step.failed') {
      const outermost = this.depth === 1;
      this.depth = Math.max(0, this.depth - 1);
      // The client forgets its open texts here.
      return outermost || source ? [...this.texts.close(event), this.bare(event, 'step.completed')] : [];
    }
    const { tool_call_id, request_id, url } = data;
    const approvable = type === 'input.requested' && this.tools.isRunning(tool_call_id);
    // The client throws on what is about a call that it was not told of, as when a filter hid it.
    if (source) return tool_call_id === undefined || this.tools.isRunning(tool_call_id) ? [event] : [];
    if (approvable && data.kind === 'approval')
      return [implied(event, type, { tool_call_id: asText(tool_call_id), request_id: asText(request_id) })];
    if (type === 'file.created' && typeof url === 'string')
      return [implied(event, type, { url, mime_type: asId(data.mime_type) ?? 'application/octet-stream' })];
    if (type === 'context.created' && typeof url === 'string')
      return [implied(event, type, given({ context_id: asId(data.context_id) ?? url, url, title: asId(data.title) }))];
    const name = noteName(type);
    const transient = name === type || undefined;
    return name ? [implied(event, DATA + name.replace('.', '-'), given({ data, transient }))] : [];
  }

  protected end(event: Outgoing): Outgoing[] {
    const { type, data, source } = event;
    if (source) return [event];
    // A call that was cut short stays unfinished, or the client would run it with half its arguments.
    const closed = [...this.texts.close(event), ...(type === 'run.completed' ? this.tools.completeInputs(event) : [])];
    if (this.depth > 0) closed.push(implied(event, 'step.completed', {}));
    if (type === 'run.completed') return [...closed, implied(event, type, { finishReason: 'stop' })];
    if (type === 'run.cancelled') return [...closed, implied(event, type, given({ reason: asId(data.reason) }))];
    return [...closed, implied(event, type, { error: errorText(data.error) || 'The run failed.' })];
  }

  private bare(event: Outgoing, type: string): Outgoing {
    return event.source ? event : implied(event, type, {});
  }
}
