// This module adds up one run's AG-UI events to the messages that AG-UI's client builds from them.
import type { JsonObject } from '#libs/events';
import { asId, asText, given, listOf, objectOf } from '../../core/values.js';

interface ToolCall {
  id: string;
  type: 'function';
  function: { name: string; arguments: string };
}

export interface AgUiMessage extends JsonObject {
  id: string;
  role: string;
  content?: unknown;
  toolCalls?: ToolCall[];
}

/** Activity messages are left out, as they are of what the client sends to an agent. */
export class AgUiMessages {
  private readonly messages = new Map<string, AgUiMessage>();
  private readonly calls = new Map<string, ToolCall>();
  /** By the type of a chunk, the id that it has if it names none. */
  private readonly chunkIds = new Map<unknown, string>();

  get all(): AgUiMessage[] {
    return [...this.messages.values()];
  }

  add(record: JsonObject): void {
    const type = asText(record.type);
    if (type === 'RUN_STARTED') this.addWhole(listOf(objectOf(record.input).messages));
    else if (type === 'MESSAGES_SNAPSHOT') this.restate(listOf(record.messages));
    else if (type === 'TOOL_CALL_RESULT') {
      const { messageId: id, toolCallId, content } = record;
      this.addWhole([{ id, role: 'tool', toolCallId, content }]);
    } else if (/^TOOL_CALL_(START|ARGS|CHUNK)$/.test(type)) this.addToCall(record);
    else if (/^(TEXT|REASONING)_MESSAGE_(START|CONTENT|CHUNK)$/.test(type)) this.addToText(record);
  }

  private addToText(record: JsonObject): void {
    const id = this.idOf(record, 'messageId');
    const role = asText(record.type).startsWith('REASONING') ? 'reasoning' : asText(record.role) || 'assistant';
    const message = this.messages.get(id) ?? { id, role, ...given({ name: record.name }) };
    message.content = asText(message.content) + asText(record.delta);
    this.messages.set(id, message);
  }

  private addToCall(record: JsonObject): void {
    const id = this.idOf(record, 'toolCallId');
    let call = this.calls.get(id);
    if (!call) {
      call = { id, type: 'function', function: { name: asText(record.toolCallName), arguments: '' } };
      const parentId = asId(record.parentMessageId) ?? id;
      const parent = this.messages.get(parentId) ?? { id: parentId, role: 'assistant' };
      parent.toolCalls = [...(parent.toolCalls ?? []), call];
      this.messages.set(parentId, parent);
      this.calls.set(id, call);
    }
    call.function.arguments += asText(record.delta);
  }

  private idOf(record: JsonObject, field: string): string {
    const id = asId(record[field]) ?? this.chunkIds.get(record.type) ?? '';
    this.chunkIds.set(record.type, id);
    return id;
  }

  /** A snapshot holds the whole conversation. What precedes the user's last message is of earlier runs. */
  private restate(snapshot: JsonObject[]): void {
    const listed = new Set(snapshot.map(({ id }) => id));
    const hasReasoning = snapshot.some(({ role }) => role === 'reasoning');
    for (const { id, role } of this.all)
      if (!listed.has(id) && (role !== 'reasoning' || hasReasoning)) this.messages.delete(id);
    const question = snapshot.findLastIndex(({ role }) => role === 'user');
    this.addWhole(snapshot.filter(({ id }, at) => at >= question || this.messages.has(asText(id))));
  }

  private addWhole(messages: JsonObject[]): void {
    for (const message of messages) {
      const [id, role] = [asText(message.id), asText(message.role)];
      if (role !== 'activity') this.messages.set(id, { ...message, id, role });
    }
  }
}
