// Writes one message of a model, from its chunks, from its whole form, or from both.
import { countsOf, isObject, type EventContext, type JsonObject } from '#libs/events';
import { count, type EventWriter, type FinishReason, type TokenCounts } from '../../core/input/event-writer.js';
import type { MessageWriter } from '../../core/input/message-writer.js';
import { asId, asText, given, listOf, objectOf, unlessEmpty } from '../../core/values.js';
import { reasoningOf, textOf } from './message.js';
import type { ToolRuns } from './tool-runs.js';

/** LangChain passes on each provider's own word. */
const FINISH_REASONS: [RegExp, FinishReason][] = [
  [/^(stop|end_turn|stop_sequence|completed?)$/i, 'stop'],
  [/^(length|max_(output_)?tokens|(model_)?context_(window_)?exceeded)$/i, 'length'],
  [/^(tool_calls?|tool_use|function_call)$/i, 'tool-calls'],
  [/^(content_filter|refusal|safety|recitation|prohibited_content)$/i, 'content-filter'],
  [/^error$/i, 'error'],
];
/** The blocks that are read elsewhere: as text, as reasoning, or through the message's `tool_calls`. */
const READ_BLOCKS =
  /^(text|text_delta|thinking|reasoning(_content)?|tool_(use|call(_chunk)?)|input_json_delta|function_call)$/;

export interface Origin {
  /** The graph's node. */
  node?: string;
  /** Whether a model spoke inside a tool, so that its words are not the run's. */
  isSubAgent: boolean;
  model?: unknown;
}

export class Answer {
  text = '';
  isOpen = true;
  private reasoning = '';
  private tokens: TokenCounts | undefined;
  private metadata: JsonObject = {};
  private readonly writer: MessageWriter;
  private readonly context: EventContext | undefined;
  /** The ids of the calls that came in pieces, by their blocks. */
  private readonly calls = new Map<string, string>();
  private lastCall = '';
  private hasCalls = false;
  private hasBlocks = false;
  private snapshot: JsonObject | undefined;

  constructor(
    private readonly out: EventWriter,
    private readonly tools: ToolRuns,
    private readonly id: unknown,
    private readonly origin: Origin,
  ) {
    this.context = origin.node === undefined ? undefined : { node: origin.node };
    this.writer = out.message(id, this.context);
  }

  /** `block` is given where the stream tells its blocks apart, and then ends them too. */
  say(piece: string, block = 'text'): void {
    if (piece === '') return;
    this.text += piece;
    if (this.origin.isSubAgent) return;
    this.writer.endBlock('reasoning');
    this.writer.text(block, piece);
  }

  think(piece: string, block = 'reasoning'): void {
    this.reasoning += piece;
    if (!this.origin.isSubAgent) this.writer.reasoning(block, piece);
  }

  endBlock(block: string): void {
    this.writer.endBlock(block);
  }

  addChunk(chunk: JsonObject): void {
    this.think(reasoningOf(chunk));
    if (Array.isArray(chunk.content)) for (const block of listOf(chunk.content)) this.addExtras(block);
    this.say(textOf(chunk));
    const pieces = listOf(chunk.tool_call_chunks);
    for (const piece of pieces) if (!this.addCallPiece(piece)) this.out.keep('tool_call_chunk', piece, this.context);
    // Beside pieces, `tool_calls` is only a guess at what they will become.
    if (pieces.length === 0) for (const call of listOf(chunk.tool_calls)) this.addCall(call);
    if (isObject(chunk.usage_metadata)) this.tokens = sum(this.tokens, tokensOf(chunk.usage_metadata));
    this.note(chunk.response_metadata);
  }

  /** Takes the whole message so far. Its calls may be half made, so they wait for the end. */
  setSnapshot(message: JsonObject): void {
    this.snapshot = message;
    this.catchUp(message);
    for (const { id } of listOf(message.tool_calls)) this.tools.expect(id, () => this.end());
  }

  /** Writes what the message so far has beyond the pieces that came. */
  private catchUp(message: JsonObject): void {
    this.think(remainder(reasoningOf(message), this.reasoning));
    this.say(remainder(textOf(message), this.text));
    this.setUsage(message.usage_metadata);
    this.note(message.response_metadata);
  }

  /** False if the piece is of no known call and names none. */
  addCallPiece({ index, id, name, args }: JsonObject): boolean {
    const block = `call:${asText(index ?? id)}`;
    const own = index == null && !id ? this.lastCall : block;
    // Some providers give every call the same index.
    const isNew = !this.calls.has(own) || (Boolean(id) && Boolean(name) && id !== this.calls.get(own));
    if (isNew && !name) return false;
    if (isNew) {
      const call = this.tools.add(id, name, this.context);
      this.tools.expect(call.id, () => this.end());
      this.calls.set(own, call.id);
      this.writer.beginTool(own, call);
    }
    [this.lastCall, this.hasCalls] = [own, true];
    return this.writer.toolInput(own, isObject(args) ? asText(args) : args);
  }

  /** A call whose input is whole, be it one that came in pieces or not. */
  addCall(call: JsonObject, index?: unknown): void {
    const { name, args } = isObject(call.function) ? { name: call.function.name, args: call.function.arguments } : call;
    const block = [...this.calls].find(([key, id]) => id === call.id || key === `call:${asText(index)}`)?.[0];
    this.hasCalls = true;
    if (block !== undefined) this.writer.endBlock(block, isObject(args) ? args : undefined);
    else if (name) this.tools.start(call.id, name, args, this.context);
  }

  /** Writes a block's citations and signature, and keeps a block that has no native meaning. */
  addExtras(block: JsonObject, id?: string): void {
    const { context } = this.writer;
    this.hasBlocks = true;
    if (!READ_BLOCKS.test(asText(block.type))) return this.out.keep('block', block, context);
    if (this.origin.isSubAgent) return;
    for (const citation of listOf(block.annotations ?? block.citations))
      this.out.citation({ url: citation.url, title: citation.title ?? citation.document_title }, citation, context);
    const signature = asId(block.signature ?? objectOf(block.extras).signature);
    const kind = block.type === 'text' ? 'text' : 'reasoning';
    this.writer.attach(id ?? kind, kind, { signature });
  }

  setUsage(usage: unknown): void {
    if (isObject(usage)) this.tokens = tokensOf(usage, this.tokens);
  }

  note(metadata: unknown): void {
    if (isObject(metadata)) for (const key in metadata) if (metadata[key] != null) this.metadata[key] = metadata[key];
  }

  /** Ends the message with its whole form. If it has ended, adds only counts that it lacked. */
  endWith(message: JsonObject): void {
    if (!this.isOpen) {
      if (this.tokens || !isObject(message.usage_metadata)) return;
      this.setUsage(message.usage_metadata);
      return this.out.generation({ model: this.origin.model, tokens: this.tokens }, this.context);
    }
    this.snapshot = undefined;
    this.think(remainder(reasoningOf(message), this.reasoning));
    if (!this.hasBlocks) for (const block of listOf(message.content)) this.addExtras(block);
    this.catchUp(message);
    for (const block of ['reasoning', 'text']) this.writer.endBlock(block);
    const hadPieces = this.calls.size > 0;
    for (const call of listOf(message.tool_calls)) if (call.id || !hadPieces) this.addCall(call);
    for (const call of listOf(message.invalid_tool_calls)) this.out.keep('invalid_tool_call', call, this.context);
    this.end();
  }

  end(): void {
    if (!this.isOpen) return;
    if (this.snapshot) return this.endWith(this.snapshot);
    this.writer.end();
    this.abandon();
  }

  /** Writes what the call used, and leaves its text and calls unfinished. */
  abandon(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    const { metadata, tokens, origin, text, reasoning } = this;
    if (origin.isSubAgent && (text || reasoning))
      this.out.keep('subagent_message', given({ id: this.id, text, reasoning }), this.context);
    const model = metadata.model_name ?? metadata.model ?? origin.model;
    const vendor = unlessEmpty(metadata);
    const finishReason = origin.isSubAgent ? undefined : this.finishReason();
    if (tokens ?? vendor) this.out.generation({ model, tokens, finishReason, vendor }, this.context);
  }

  private finishReason(): FinishReason | undefined {
    const { finish_reason, stop_reason, finishReason, stopReason, done_reason } = this.metadata;
    const word = asId(finish_reason ?? stop_reason ?? finishReason ?? stopReason ?? done_reason);
    if (!word) return undefined;
    const reason = FINISH_REASONS.find(([words]) => words.test(word))?.[1] ?? 'other';
    return reason === 'stop' && this.hasCalls ? 'tool-calls' : reason;
  }
}

/** What `whole` has after `sofar`; nothing if it begins otherwise. */
export function remainder(whole: string, sofar: string): string {
  return whole.startsWith(sofar) ? whole.slice(sofar.length) : '';
}

/** A count that `usage` leaves out stays as it was `before`. */
function tokensOf(usage: JsonObject, before?: TokenCounts): TokenCounts {
  const parts = countsOf(usage);
  return {
    input: count(usage.input_tokens ?? before?.input),
    output: count(usage.output_tokens ?? before?.output),
    cached: parts.cached_input_tokens || before?.cached,
    cacheWrite: parts.cache_write_tokens || before?.cacheWrite,
    reasoning: parts.reasoning_tokens || before?.reasoning,
  };
}

function sum(one: TokenCounts | undefined, other: TokenCounts): TokenCounts {
  const both = (field: keyof TokenCounts): number => (one?.[field] ?? 0) + (other[field] ?? 0);
  return {
    input: both('input'),
    output: both('output'),
    cached: both('cached'),
    cacheWrite: both('cacheWrite'),
    reasoning: both('reasoning'),
  };
}
