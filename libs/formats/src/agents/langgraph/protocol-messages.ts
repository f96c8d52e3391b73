// Reads the `messages` channel of LangGraph's event protocol, where a message is a start, blocks and a finish.
import type { JsonObject } from '#libs/events';
import type { EventWriter } from '../../core/input/event-writer.js';
import { asId, asText, objectOf } from '../../core/values.js';
import { remainder, type Answer } from './answer.js';
import { originOf, type Conversation } from './conversation.js';
import { reasoningOfBlock, roleNamed, textOfBlock, type Role } from './message.js';

interface OpenMessage {
  role: Role;
  start: JsonObject;
  /** Only a model's message has one. */
  answer: Answer | undefined;
  /** What each block has had so far: text, reasoning or a call's input. */
  blocks: Map<unknown, string>;
}

type Kind = 'text' | 'reasoning' | 'call';

const CALL_BLOCK = /^(server_)?tool_(use|call(_chunk)?)$/;

export class ProtocolMessages {
  private readonly open = new Map<unknown, OpenMessage>();

  constructor(
    private readonly out: EventWriter,
    private readonly conversation: Conversation,
  ) {}

  get hasUnfinished(): boolean {
    return this.open.size > 0;
  }

  /** Gives up the unfinished messages, as when their node was tried again. */
  abandon(): void {
    for (const { answer } of this.open.values()) answer?.abandon();
    this.open.clear();
  }

  read(data: JsonObject, namespace: readonly unknown[]): void {
    const key = data.run_id ?? namespace.join('|');
    if (data.event === 'message-start') this.open.get(key)?.answer?.abandon();
    const message = (data.event !== 'message-start' && this.open.get(key)) || this.begin(key, data, namespace);
    switch (data.event) {
      case 'content-block-delta':
        return this.grow(message, data.index, objectOf(data.delta ?? data.content));
      case 'content-block-start':
        return this.catchUp(message, data.index, objectOf(data.content));
      case 'content-block-finish':
        return this.finishBlock(message, data.index, objectOf(data.content));
      case 'message-start':
      case 'usage':
        return message.answer?.setUsage(data.usage);
      case 'message-finish':
        this.open.delete(key);
        return this.finish(message, data);
      case 'error':
        // The graph may try the node again, so its own ending decides.
        message.answer?.abandon();
        return void this.out.report({ message: data.message, code: data.code });
      default:
        return this.out.keep('messages', data);
    }
  }

  private begin(key: unknown, start: JsonObject, namespace: readonly unknown[]): OpenMessage {
    const role = roleNamed(start.role) ?? 'assistant';
    const id = asId(start.id ?? start.message_id);
    const answer = role === 'assistant' ? this.conversation.answer(id, () => originOf(namespace), key) : undefined;
    const message = { role, start, answer, blocks: new Map<unknown, string>() };
    this.open.set(key, message);
    return message;
  }

  private grow(message: OpenMessage, index: unknown, delta: JsonObject): void {
    if (delta.type === 'block-delta') return this.catchUp(message, index, objectOf(delta.fields));
    const piece = delta.text ?? delta.reasoning ?? delta.args;
    if (typeof piece !== 'string') return this.out.keep('block', delta);
    const kind = delta.text !== undefined ? 'text' : delta.reasoning !== undefined ? 'reasoning' : 'call';
    this.write(message, kind, index, delta, piece);
  }

  /** `block` is all of it so far. */
  private catchUp(message: OpenMessage, index: unknown, block: JsonObject): void {
    const kind = kindOf(block);
    const whole = kind === 'call' ? asText(block.args) : textOfBlock(block) || reasoningOfBlock(block);
    this.write(message, kind, index, block, remainder(whole, message.blocks.get(keyOf(kind, index)) ?? ''));
  }

  private write({ answer, blocks }: OpenMessage, kind: Kind, index: unknown, block: JsonObject, piece: string): void {
    const key = keyOf(kind, index);
    if (kind === 'text') answer?.say(piece, key);
    else if (kind === 'reasoning') answer?.think(piece, key);
    // A call may be named only when its block finishes, which repeats all of its input.
    else if (!answer?.addCallPiece({ index, id: block.id, name: block.name, args: piece })) return;
    blocks.set(key, (blocks.get(key) ?? '') + piece);
  }

  private finishBlock(message: OpenMessage, index: unknown, block: JsonObject): void {
    const { answer } = message;
    if (block.name !== undefined && block.args !== undefined) {
      if (typeof block.args === 'string') this.catchUp(message, index, { ...block, type: 'tool_call' });
      return answer?.addCall(block, index);
    }
    if (/^server_tool_(call_)?result$/.test(asText(block.type))) {
      const result = { type: 'tool', content: block.output ?? null, status: block.status };
      return this.conversation.tools.complete(block.tool_call_id ?? block.toolCallId, block.name, result);
    }
    this.catchUp(message, index, block);
    const key = keyOf(kindOf(block), index);
    answer?.addExtras(block, key);
    answer?.endBlock(key);
  }

  private finish({ role, start, answer, blocks }: OpenMessage, data: JsonObject): void {
    if (role === 'tool')
      this.conversation.tools.complete(start.tool_call_id, start.name, [...blocks.values()].join(''));
    answer?.setUsage(data.usage);
    answer?.note(data.responseMetadata ?? data.metadata);
    answer?.note({ finish_reason: data.normalizedFinishReason ?? data.reason ?? data.finishReason });
    answer?.end();
  }
}

function kindOf(block: JsonObject): Kind {
  return block.type === 'text' ? 'text' : CALL_BLOCK.test(asText(block.type)) ? 'call' : 'reasoning';
}

/** Some providers number their text and their reasoning apart, so an index alone names no block. */
function keyOf(kind: Kind, index: unknown): string {
  return `${kind}:${asText(index)}`;
}
