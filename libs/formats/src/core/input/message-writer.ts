// This module writes one message of a model as native events, for the translators of input formats.
import type { EventContext, JsonObject } from '#libs/events';
import { given, unlessEmpty } from '../values.js';

/** A longer text is not repeated when it completes. Its deltas hold it anyway. */
const LONGEST_REPEATED = 1024 * 1024;

type BlockId = string | number;

interface TextBlock {
  kind: 'text' | 'reasoning';
  context: EventContext;
  /** Nothing once it is too long to repeat. */
  text: string | undefined;
  vendor: JsonObject;
}

interface ToolBlock {
  kind: 'tool';
  call: Call;
  text: string;
  vendor: JsonObject;
}

interface Call {
  id: string;
  name: string;
  providerExecuted?: boolean;
  context?: EventContext;
}

/** The part of the EventWriter that a message needs. */
interface Sink {
  answer: string | undefined;
  emit(type: string, data: JsonObject, context?: EventContext): void;
  toolWritten(call: Call, input: unknown, vendor?: JsonObject, wasStopped?: boolean): void;
}

/**
 * Writes one message as blocks of text, reasoning and tool input, under ids that the translator chooses.
 * A text that comes whole is written as one delta too, so that every reader of deltas has it.
 * After a failure, leave the blocks open: half a text is not a completed one, and half a call must not run.
 */
export class MessageWriter {
  private readonly blocks = new Map<BlockId, TextBlock | ToolBlock>();
  private blocksBegun = 0;
  private whole: string | undefined = '';

  constructor(
    private readonly out: Sink,
    readonly context: EventContext,
  ) {}

  /** Adds to a block of the answer. A piece that is no string, or is empty, is nothing. */
  text(id: BlockId, piece: unknown): void {
    if (typeof piece === 'string' && piece !== '') this.grow(this.textBlock(id, 'text'), 'text.delta', piece);
  }

  reasoning(id: BlockId, piece: unknown): void {
    if (typeof piece === 'string' && piece !== '') this.grow(this.textBlock(id, 'reasoning'), 'reasoning.delta', piece);
  }

  /** Begins a call whose input comes in pieces of JSON. It is started when its block ends, if that input is whole. */
  beginTool(id: BlockId, call: Call): void {
    this.endBlock(id);
    this.blocks.set(id, { kind: 'tool', call, text: '', vendor: {} });
    this.out.emit('tool.input.started', { tool_call_id: call.id, name: call.name }, call.context);
  }

  /** False if no call is open under that id. */
  toolInput(id: BlockId, piece: unknown): boolean {
    const block = this.blocks.get(id);
    if (block?.kind !== 'tool') return false;
    if (typeof piece !== 'string' || piece === '') return true;
    block.text += piece;
    this.out.emit('tool.input.delta', { tool_call_id: block.call.id, text: piece }, block.call.context);
    return true;
  }

  /** What an open block has had so far. */
  textOf(id: BlockId): string | undefined {
    return this.blocks.get(id)?.text;
  }

  isOpen(id: BlockId): boolean {
    return this.blocks.has(id);
  }

  /** Adds vendor's fields, such as a signature, to the event that will end a block. One that is not open is begun as `kind`. */
  attach(id: BlockId, kind: TextBlock['kind'], vendor: JsonObject): void {
    const fields = unlessEmpty(given(vendor));
    if (!fields) return;
    const block = this.blocks.get(id) ?? this.textBlock(id, kind);
    block.vendor = { ...block.vendor, ...fields };
  }

  /** `input` is a call's whole input, where the vendor gives it; otherwise its pieces are. See `toolWritten`. */
  endBlock(id: BlockId, input?: unknown, wasStopped = false): void {
    const block = this.blocks.get(id);
    if (!block) return;
    this.blocks.delete(id);
    if (block.kind === 'tool') return this.out.toolWritten(block.call, input ?? block.text, block.vendor, wasStopped);
    const data = given({ text: block.text, vendor: unlessEmpty(block.vendor) });
    if (block.kind === 'reasoning') return this.out.emit('reasoning.completed', data, block.context);
    this.out.emit('message.completed', { role: 'assistant', ...data }, block.context);
    if (block.text !== '') this.out.answer = this.whole = extended(this.whole, block.text);
  }

  /** Ends the open blocks, in the order in which they began. */
  end(): void {
    for (const id of [...this.blocks.keys()]) this.endBlock(id);
  }

  private textBlock(id: BlockId, kind: TextBlock['kind']): TextBlock {
    const open = this.blocks.get(id);
    if (open?.kind === kind) return open;
    this.endBlock(id);
    const block = { kind, context: { ...this.context, block_id: String(this.blocksBegun++) }, text: '', vendor: {} };
    this.blocks.set(id, block);
    return block;
  }

  private grow(block: TextBlock, type: string, piece: string): void {
    block.text = extended(block.text, piece);
    this.out.emit(type, { text: piece }, block.context);
  }
}

function extended(text: string | undefined, piece: string | undefined): string | undefined {
  if (text === undefined || piece === undefined) return undefined;
  return text.length + piece.length > LONGEST_REPEATED ? undefined : text + piece;
}
