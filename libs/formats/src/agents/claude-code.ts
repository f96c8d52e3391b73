// Reads what `claude -p --output-format stream-json` prints, and what the Claude Agent SDK's `query()` yields.
import { isObject, type EventContext, type JsonObject } from '#libs/events';
import type { EventWriter } from '../core/input/event-writer.js';
import type { InputFormat, Translator } from '../core/input/input-format.js';
import { asId, asText, given, listOf, objectOf, textOfBlocks, without } from '../core/values.js';
import { Content, isToolResult, isToolUse, ToolUses } from '../models/anthropic/content.js';
import { finishReasonOf, tokensOf } from '../models/anthropic/generation.js';

export const claudeCode: InputFormat = {
  name: 'claude-code',

  recognise(record) {
    if (!isObject(record) || record.data !== undefined) return undefined;
    const inSession = record.session_id !== undefined || record.parent_tool_use_id !== undefined;
    switch (record.type) {
      case 'stream_event':
        return inSession && isObject(record.event) ? 'surely' : 'perhaps';
      case 'assistant':
      case 'user':
        if (objectOf(record.message).role !== record.type) return undefined;
        return inSession || objectOf(record.message).type === 'message' ? 'surely' : 'perhaps';
      case 'system':
        if (typeof record.subtype !== 'string') return undefined;
        return inSession || (record.subtype === 'init' && Array.isArray(record.tools)) ? 'surely' : 'perhaps';
      case 'result':
        return typeof record.subtype === 'string' && typeof record.is_error === 'boolean' ? 'surely' : undefined;
      case 'rate_limit_event':
        return isObject(record.rate_limit_info) ? 'surely' : undefined;
      default:
        return undefined;
    }
  },

  translator: (out) => new ClaudeCodeTranslator(out),
};

class ClaudeCodeTranslator implements Translator {
  complete = false;
  private readonly tools: ToolUses;
  private session: unknown;
  private model: unknown;
  /** The message that is arriving in pieces. It has no id if the body began after its start. */
  private streamed: { id: unknown; content: Content } | undefined;
  private readonly streamedIds = new Set<unknown>();
  /** The message whose blocks are arriving whole, one to a record. */
  private whole: { id: unknown; content: Content } | undefined;
  /** The counts of the turn's messages, which stand in for a `result` that never comes. */
  private readonly usages = new Map<unknown, JsonObject>();
  private hasText = false;
  /** Whether the body holds the turn from its start, so that a text it lacks was not in an earlier request. */
  private hasWholeTurn: boolean | undefined;

  constructor(private readonly out: EventWriter) {
    this.tools = new ToolUses(out, true);
  }

  read(value: unknown): void {
    const record = objectOf(value);
    const { type } = record;
    this.hasWholeTurn ??= type !== 'stream_event';
    if (type === 'result') return this.finish(record);
    if (type === 'system' && record.subtype === 'init') this.begin(record);
    if (type !== 'stream_event' && type !== 'assistant' && type !== 'user') return this.out.keep(type, value);
    if (record.parent_tool_use_id != null) return this.readSubAgent(record);
    if (type === 'user') return this.readUser(record);
    this.complete = false;
    if (type === 'assistant') this.readAssistant(record);
    else this.readPiece(objectOf(record.event));
  }

  end(): void {
    if (!this.out.mayContinue) this.accountWithoutResult();
  }

  private begin({ session_id, model }: JsonObject): void {
    // A session repeats `init` when it takes up queued work, so only another session shows a break.
    if (!this.complete && this.session !== undefined && this.session !== session_id) {
      this.accountWithoutResult();
      this.out.brokeOff();
    }
    [this.session, this.model, this.complete, this.hasWholeTurn] = [session_id, model, false, true];
  }

  /** A message that begins before the last one stopped is no break here: Claude Code tries a failed call again. */
  private readPiece(event: JsonObject): void {
    const { type } = event;
    if (type === 'message_start') {
      const { id, usage } = objectOf(event.message);
      this.streamed = { id, content: new Content(this.out, this.tools, id) };
      this.noteUsage(id, usage);
    } else if (type === 'message_delta') this.noteUsage(this.streamed?.id, event.usage);
    else if (type === 'message_stop') {
      this.streamed?.content.end();
      this.streamed = undefined;
    } else if (typeof type === 'string' && type.startsWith('content_block_')) {
      this.streamed ??= { id: undefined, content: new Content(this.out, this.tools, undefined) };
      this.hasText ||= objectOf(event.delta).type === 'text_delta';
      this.streamedIds.add(this.streamed.id);
      if (!this.streamed.content.read(event)) this.out.keep(type, event);
    } else if (type !== 'ping') this.out.keep('stream_event', event);
  }

  private readAssistant(record: JsonObject): void {
    const { id, content, usage } = objectOf(record.message);
    // Claude Code words a failed call as a message, but no model said it.
    if (record.error != null) return void this.out.report({ message: textOfBlocks(content), code: record.error });
    if (this.streamed && this.streamed.id === undefined) this.streamedIds.add((this.streamed.id = id));
    if (!this.usages.has(id)) this.noteUsage(id, usage);
    const wasStreamed = this.streamedIds.has(id);
    if (!this.whole || this.whole.id !== id) this.whole = { id, content: new Content(this.out, this.tools, id) };
    for (const block of blocksOf(content)) {
      const isRepeated = isToolUse(block) ? wasStreamed && this.tools.has(block.id) : wasStreamed;
      if (!isRepeated) this.whole.content.whole(block);
      this.hasText ||= block.type === 'text';
    }
  }

  private readUser(record: JsonObject): void {
    const blocks = blocksOf(objectOf(record.message).content);
    const { tool_use_result } = record;
    for (const block of blocks.filter(isToolResult)) this.tools.finish(block, { tool_use_result });
    const content = blocks.filter((block) => !isToolResult(block));
    if (content.length > 0) this.out.emit('message.received', { role: 'user', text: textOfBlocks(content), content });
  }

  /** A sub-agent's tools are listed, but its words are not the run's. */
  private readSubAgent(record: JsonObject): void {
    const context: EventContext = given({ agent: record.subagent_type, parent_span_id: record.parent_tool_use_id });
    const blocks = blocksOf(objectOf(record.message).content);
    const tools = blocks.filter((block) => isToolUse(block) || isToolResult(block));
    if (tools.length === 0 || tools.length < blocks.length) this.out.keep(record.type, record, context);
    for (const block of tools) {
      if (isToolUse(block)) this.tools.start(block, context);
      else this.tools.finish(block);
    }
  }

  private finish(record: JsonObject): void {
    const { result, usage, subtype } = record;
    const failed = record.is_error ?? asText(subtype).startsWith('error');
    if (!failed) this.streamed?.content.end();
    const answer = asText(result) || asText(record.structured_output);
    if (!failed && this.hasWholeTurn && !this.repeatsText(answer))
      new Content(this.out, this.tools, undefined).whole({ type: 'text', text: answer });
    // `usage` is this turn's. `modelUsage` runs on over a session's turns, so it is only kept.
    this.out.generation({
      model: this.model,
      tokens: isObject(usage) ? tokensOf(usage) : undefined,
      finishReason: failed ? 'error' : (finishReasonOf(record.stop_reason) ?? 'stop'),
      vendor: without(record, 'type', 'result'),
    });
    if (failed) this.out.fail(errorOf(record));
    this.usages.clear();
    this.streamedIds.clear();
    [this.complete, this.hasText, this.hasWholeTurn, this.streamed] = [true, false, true, undefined];
  }

  private repeatsText(result: string): boolean {
    if (!this.hasText) return false;
    // The last text may be only one block of the result, and is not remembered if it is very long.
    const [last, whole] = [(this.out.answer ?? '').replace(/\s/g, ''), result.replace(/\s/g, '')];
    return whole.includes(last) || last.includes(whole);
  }

  private noteUsage(id: unknown, usage: unknown): void {
    if (isObject(usage)) this.usages.set(id, { ...this.usages.get(id), ...given(usage) });
  }

  private accountWithoutResult(): void {
    for (const usage of this.usages.values())
      this.out.generation({ model: this.model, tokens: tokensOf(usage), vendor: { usage } });
    this.usages.clear();
  }
}

function blocksOf(content: unknown): JsonObject[] {
  return typeof content === 'string' ? [{ type: 'text', text: content }] : listOf(content);
}

function errorOf({ errors, result, subtype, terminal_reason }: JsonObject): JsonObject {
  const code = asId(subtype === 'success' ? terminal_reason : subtype);
  const listed = Array.isArray(errors) ? errors.map(asText).join('\n') : '';
  return { message: listed || asText(result) || `Claude Code stopped with ${code ?? 'an error'}.`, code };
}
