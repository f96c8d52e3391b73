// Reads what `claude -p --output-format stream-json` prints, and what the Claude Agent SDK's `query()` yields.
import { isObject, type EventContext, type JsonObject } from '#libs/events';
import { count, type EventWriter } from '../core/input/event-writer.js';
import type { InputFormat, Translator } from '../core/input/input-format.js';
import { asId, asText, given, listOf, objectOf, textOfBlocks, without } from '../core/values.js';
import { Content, isToolResult, isToolUse, ToolUses } from '../models/anthropic/content.js';
import { finishReasonOf, tokensOf } from '../models/anthropic/generation.js';
import { Responses, type Part, type Response } from './claude-code-responses.js';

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

/** A message of the model. Its response has no id if the body began after its start. */
interface Message {
  response: Response;
  content: Content;
  /** `whole` is for one that does not come in pieces. */
  phase: 'streaming' | 'stopped' | 'whole';
  /** Whether its streamed blocks are known to count, even those that no record repeats. */
  stands: boolean;
}

class ClaudeCodeTranslator implements Translator {
  complete = false;
  private readonly tools: ToolUses;
  private session: unknown;
  private model: unknown;
  private readonly responses: Responses;
  private latest: Message | undefined;
  /** The counts of the turn's messages, which stand in for a `result` that never comes. */
  private readonly usages = new Map<unknown, JsonObject>();
  private hasText = false;
  /** Whether the body holds the turn from its start, so that a text it lacks was not in an earlier request. */
  private hasWholeTurn: boolean | undefined;

  constructor(private readonly out: EventWriter) {
    this.tools = new ToolUses(out, true);
    this.responses = new Responses(out);
  }

  read(value: unknown): void {
    const record = objectOf(value);
    const { type } = record;
    this.hasWholeTurn ??= type !== 'stream_event';
    if (type === 'result') return this.finish(record);
    if (type === 'system') this.readSystem(record);
    this.withdrawRecords(record.supersedes, 'A later message replaced it.');
    if (type !== 'stream_event' && type !== 'assistant' && type !== 'user') return this.out.keep(type, value);
    if (record.parent_tool_use_id != null) return this.readSubAgent(record);
    if (type === 'user') return this.readUser(record);
    this.complete = false;
    if (type === 'assistant') this.readAssistant(record);
    else this.readPiece(record);
  }

  end(): void {
    const brokeOff = this.latest?.phase === 'streaming' && !this.out.mayContinue;
    this.responses.close(brokeOff ? 'The response broke off.' : undefined);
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

  private readSystem(record: JsonObject): void {
    const { subtype, scope, fallback_model, retracted_message_uuids } = record;
    if (subtype === 'init') this.begin(record);
    if (subtype !== 'model_refusal_fallback') return;
    if (scope !== 'local') this.model = fallback_model ?? this.model;
    this.withdrawRecords(retracted_message_uuids, 'The model refused, and another one answered.');
  }

  private readPiece(record: JsonObject): void {
    const event = objectOf(record.event);
    const { type } = event;
    if (type === 'message_start') {
      const { id, usage } = objectOf(event.message);
      this.beginMessage(id, 'streaming');
      this.noteUsage(id, usage);
    } else if (type === 'message_delta') {
      const { stop_reason } = objectOf(event.delta);
      if (this.latest && stop_reason != null && stop_reason !== 'refusal') this.latest.stands = true;
      this.noteUsage(this.latest?.response.id, event.usage);
    } else if (type === 'message_stop') this.stopMessage(record.abandoned_blocks ?? event.abandoned_blocks);
    else if (typeof type === 'string' && type.startsWith('content_block_')) this.readBlockPiece(type, event);
    else if (type !== 'ping') this.out.keep('stream_event', event);
  }

  private readBlockPiece(type: string, event: JsonObject): void {
    const { response, content } =
      this.latest?.phase === 'streaming' ? this.latest : this.beginMessage(undefined, 'streaming');
    const index = count(event.index);
    let part = response.parts.findLast((one) => one.index === index);
    if (!part) response.parts.push((part = { index, type: objectOf(event.content_block).type, events: [] }));
    this.hasText ||= objectOf(event.delta).type === 'text_delta';
    this.responses.write(response, part, () => content.read(event) || this.out.keep(type, event));
  }

  private beginMessage(id: unknown, phase: Message['phase']): Message {
    this.dropBrokenMessage();
    const content = new Content(this.out, this.tools, id);
    return (this.latest = { response: this.responses.begin(id), content, phase, stands: false });
  }

  private stopMessage(abandoned: unknown): void {
    const { latest } = this;
    if (latest?.phase !== 'streaming') return;
    latest.phase = 'stopped';
    if (isObject(abandoned)) {
      const from = count(abandoned.from_block_index);
      latest.stands = true;
      this.withdrawBlocks(latest, ({ index }) => index !== undefined && index >= from);
    } else if (latest.stands || !latest.response.parts.some(isPartialCall)) this.endBlocks(latest);
    this.responses.close();
  }

  private endBlocks({ response, content }: Message): void {
    const last = response.parts.findLast(({ index }) => index !== undefined);
    if (last) this.responses.write(response, last, () => content.end());
  }

  /**
   * Older versions send no `abandoned_blocks`, and Python's SDK drops them. But a message that never got its stop
   * reason, and is followed by another try, has lost the blocks that did not come whole.
   */
  private dropBrokenMessage(): void {
    if (this.latest && !this.latest.stands) this.withdrawBlocks(this.latest, ({ isWhole }) => !isWhole);
  }

  private withdrawBlocks({ response }: Message, goes: (part: Part) => boolean): void {
    if (this.responses.withdraw(response, goes, 'The response broke off.')) this.recallText();
  }

  private withdrawRecords(uuids: unknown, reason: string): void {
    if (Array.isArray(uuids) && this.responses.withdrawRecords(uuids, reason)) this.recallText();
  }

  private recallText(): void {
    this.out.answer = this.responses.answer;
    this.hasText = this.out.answer !== undefined;
  }

  private readAssistant(record: JsonObject): void {
    const { id, content, usage } = objectOf(record.message);
    // Claude Code words a failed call as a message, but no model said it.
    if (record.error != null) {
      if (this.latest?.phase === 'stopped') this.dropBrokenMessage();
      return void this.out.report({ message: textOfBlocks(content), code: record.error });
    }
    if (this.latest && this.latest.phase !== 'whole') this.latest.response.id ??= id;
    const message = this.latest && this.latest.response.id === id ? this.latest : this.beginMessage(id, 'whole');
    if (!this.usages.has(id)) this.noteUsage(id, usage);
    const { response } = message;
    for (const block of blocksOf(content)) {
      const streamed = response.parts.find(({ isWhole, type }) => !isWhole && (type ?? block.type) === block.type);
      const part = streamed ?? { events: [] };
      this.responses.name(response, part, record.uuid);
      this.hasText ||= block.type === 'text';
      if (!streamed) response.parts.push(part);
      // A body that began inside a call's pieces has not had the call itself.
      if (!streamed || (isToolUse(block) && !this.tools.has(block.id)))
        this.responses.write(response, part, () => message.content.whole(block));
    }
  }

  private readUser(record: JsonObject): void {
    const blocks = blocksOf(objectOf(record.message).content);
    const { tool_use_result, uuid } = record;
    for (const block of blocks.filter(isToolResult)) {
      if (this.latest?.phase !== 'streaming') this.responses.close();
      // In a body of pieces alone, a tool's result is the only sign that its message counted.
      if (this.latest?.response.parts.every(({ isWhole }) => !isWhole)) this.latest.stands = true;
      this.responses.follow(block.tool_use_id, uuid, () => this.tools.finish(block, { tool_use_result }));
    }
    const content = blocks.filter((block) => !isToolResult(block));
    if (content.length === 0) return;
    if (isFromUser(record)) this.out.emit('message.received', { role: 'user', text: textOfBlocks(content), content });
    else this.out.keep(record.type, record);
  }

  /** A sub-agent's tools are listed, but its words are not the run's. */
  private readSubAgent(record: JsonObject): void {
    const context: EventContext = given({ agent: record.subagent_type, parent_span_id: record.parent_tool_use_id });
    const blocks = blocksOf(objectOf(record.message).content);
    const tools = blocks.filter((block) => isToolUse(block) || isToolResult(block));
    if (tools.length === 0 || tools.length < blocks.length) this.out.keep(record.type, record, context);
    for (const block of tools) {
      if (isToolUse(block))
        this.responses.follow(record.parent_tool_use_id, record.uuid, () => this.tools.start(block, context));
      else this.responses.follow(block.tool_use_id, record.uuid, () => this.tools.finish(block));
    }
  }

  private finish(record: JsonObject): void {
    const { result, usage, subtype } = record;
    const failed = record.is_error ?? asText(subtype).startsWith('error');
    const isCut = this.latest?.phase === 'streaming';
    if (isCut && !failed) this.endBlocks(this.latest!);
    this.responses.endTurn(isCut && failed ? asText(errorOf(record).message) : undefined);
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
    [this.complete, this.hasText, this.hasWholeTurn, this.latest] = [true, false, true, undefined];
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

/** Claude Code also gives the role `user` to skills' bodies, summaries, notifications and other agents' messages. */
function isFromUser({ isSynthetic, isMeta, isCompactSummary, client_composed, origin }: JsonObject): boolean {
  const isHuman = (objectOf(origin).kind ?? 'human') === 'human';
  return isHuman && !isSynthetic && !isMeta && !isCompactSummary && !client_composed;
}

function isPartialCall({ type, isWhole }: Part): boolean {
  return !isWhole && isToolUse({ type });
}

function blocksOf(content: unknown): JsonObject[] {
  return typeof content === 'string' ? [{ type: 'text', text: content }] : listOf(content);
}

function errorOf({ errors, result, subtype, terminal_reason }: JsonObject): JsonObject {
  const code = asId(subtype === 'success' ? terminal_reason : subtype);
  const listed = Array.isArray(errors) ? errors.map(asText).join('\n') : '';
  return { message: listed || asText(result) || `Claude Code stopped with ${code ?? 'an error'}.`, code };
}
