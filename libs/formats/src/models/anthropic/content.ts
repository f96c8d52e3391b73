// Writes the content blocks of Anthropic's messages, streamed or whole. Claude Code sends the same blocks.
import { isObject, type EventContext, type JsonObject } from '#libs/events';
import type { EventWriter, ToolCall } from '../../core/input/event-writer.js';
import type { MessageWriter } from '../../core/input/message-writer.js';
import { asId, asText, listOf, objectOf, textOfBlocks, unlessEmpty, without } from '../../core/values.js';

export function isToolUse(block: JsonObject): boolean {
  return typeof block.type === 'string' && block.type.endsWith('tool_use');
}

export function isToolResult(block: JsonObject): boolean {
  return typeof block.type === 'string' && block.type.endsWith('tool_result');
}

/** The tool calls of one stream. A result names only its call's id, and may come in a later message. */
export class ToolUses {
  private readonly calls = new Map<unknown, ToolCall>();

  /** With `agentRunsTools`, no call is left for the reader to run. */
  constructor(
    private readonly out: EventWriter,
    readonly agentRunsTools: boolean,
  ) {}

  has(id: unknown): boolean {
    return this.calls.has(id);
  }

  add(block: JsonObject, context?: EventContext): ToolCall {
    const id = asId(block.id) ?? this.out.newId('call');
    const providerExecuted = this.agentRunsTools || block.type !== 'tool_use';
    const call = { id, name: asId(block.name) ?? 'tool', providerExecuted, context };
    this.calls.set(id, call);
    return call;
  }

  /** A call that comes in one piece. */
  start(block: JsonObject, context?: EventContext): void {
    this.out.toolWritten(this.add(block, context), block.input, callFields(block));
  }

  cutOff(block: JsonObject): void {
    this.out.toolCutOff(this.add(block), block.input, callFields(block));
  }

  finish(block: JsonObject, vendor?: JsonObject): void {
    const { tool_use_id, content } = block;
    const name = asText(block.type).replace(/_?tool_result$/, '') || 'tool';
    const call = this.calls.get(tool_use_id) ?? { id: asId(tool_use_id) ?? this.out.newId('call'), name };
    const { type, error_code, error_message } = objectOf(content);
    if (block.is_error === true) this.out.toolFailed(call, textOfBlocks(content), content, vendor);
    else if (asText(type).endsWith('_error'))
      this.out.toolFailed(call, { message: error_message ?? error_code ?? type, code: error_code }, content, vendor);
    else this.out.toolCompleted(call, content, vendor);
  }
}

/** The blocks of one message. */
export class Content {
  private readonly message: MessageWriter;
  /** The input that a call's first record gave, which stands if no pieces follow. */
  private readonly inputs = new Map<number, unknown>();
  /** A call whose block ended with no input. What follows shows whether it takes none, or was cut off before it. */
  private emptyCall: number | undefined;

  constructor(
    private readonly out: EventWriter,
    private readonly tools: ToolUses,
    id: unknown,
  ) {
    this.message = out.message(id);
  }

  /** Reads a `content_block_*` record. False for any other. */
  read(record: JsonObject): boolean {
    const index = typeof record.index === 'number' ? record.index : 0;
    if (record.type === 'content_block_delta') {
      if (!this.grow(index, objectOf(record.delta))) this.out.keep(record.type, record, this.message.context);
    } else if (record.type === 'content_block_start') this.start(index, objectOf(record.content_block));
    else if (record.type === 'content_block_stop') this.stopOrWait(index);
    else return false;
    return true;
  }

  whole(block: JsonObject): void {
    if (isToolUse(block)) return this.tools.start(block);
    this.start(WHOLE, block);
    this.stop(WHOLE);
  }

  /** `wasStopped` if the model did not end the message itself. */
  end(wasStopped = false): void {
    for (const index of [...this.inputs.keys()]) this.stop(index, wasStopped);
    this.message.end();
  }

  endEmptyCall(wasStopped = false): void {
    if (this.emptyCall !== undefined) this.stop(this.emptyCall, wasStopped);
    this.emptyCall = undefined;
  }

  private start(index: number, block: JsonObject): void {
    const { message } = this;
    this.endEmptyCall(block.type === 'fallback');
    this.stop(index);
    if (block.type === 'text') {
      message.text(index, block.text);
      for (const citation of listOf(block.citations)) this.cite(citation);
    } else if (block.type === 'thinking') {
      message.reasoning(index, block.thinking);
      message.attach(index, 'reasoning', { signature: asId(block.signature) });
    } else if (block.type === 'redacted_thinking') message.attach(index, 'reasoning', { redacted: block.data });
    else if (isToolUse(block)) {
      message.beginTool(index, this.tools.add(block));
      message.attach(index, 'text', callFields(block));
      this.inputs.set(index, block.input);
    } else if (isToolResult(block)) this.tools.finish(block);
    else this.out.keep(block.type, block, message.context);
  }

  private grow(index: number, delta: JsonObject): boolean {
    if (delta.type === 'text_delta') this.message.text(index, delta.text);
    else if (delta.type === 'thinking_delta') this.message.reasoning(index, delta.thinking);
    else if (delta.type === 'input_json_delta') return this.message.toolInput(index, delta.partial_json);
    else if (delta.type === 'signature_delta') this.message.attach(index, 'reasoning', { signature: delta.signature });
    else if (delta.type === 'citations_delta' && isObject(delta.citation)) this.cite(delta.citation);
    else return false;
    return true;
  }

  /** An agent's call does not wait, since its result may come before the message ends. */
  private stopOrWait(index: number): void {
    this.endEmptyCall();
    const isEmptyCall = this.inputs.has(index) && this.message.textOf(index) === '';
    if (isEmptyCall && !this.tools.agentRunsTools) this.emptyCall = index;
    else this.stop(index);
  }

  private stop(index: number, wasStopped = false): void {
    const input = this.message.textOf(index) ? undefined : unlessEmpty(objectOf(this.inputs.get(index)));
    this.inputs.delete(index);
    this.message.endBlock(index, input, wasStopped);
  }

  private cite(citation: JsonObject): void {
    const source = { url: citation.url ?? citation.source, title: citation.title ?? citation.document_title };
    this.out.citation(source, citation, this.message.context);
  }
}

/** The index under which a whole block is written. No streamed block has it. */
const WHOLE = -1;

function callFields(block: JsonObject): JsonObject {
  return without(block, 'type', 'id', 'name', 'input');
}
