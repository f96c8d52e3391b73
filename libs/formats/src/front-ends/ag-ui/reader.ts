// This module gives AG-UI's events the meaning that they have for `HttpAgent`.
import type { JsonObject } from '#libs/events';
import type { Decoded, Incoming, Meaning, Reader } from '../../core/format.js';
import { customMeaning } from '../../core/framing.js';
import { OpenParts } from '../../core/open-parts.js';
import { asId, asText, given, listOf, objectOf, requestIdOf, without } from '../../core/values.js';
import { ChunkSeries, type Series } from './chunks.js';
import { Snapshots } from './snapshots.js';
import { table } from './table.js';

const OTHER_ROLES = new Set<unknown>(['user', 'system', 'developer', 'tool']);
const APPROVALS = new Set<unknown>(['tool_call', 'confirmation']);

export class AgUiReader implements Reader {
  private readonly openParts = new OpenParts();
  private readonly chunks = new ChunkSeries();
  private readonly snapshots = new Snapshots();
  /** The role of each message that is not the assistant's. Only its first event names it. */
  private readonly roles = new Map<unknown, unknown>();

  read(incoming: Incoming): Decoded[] {
    const { type, record } = incoming;
    const { ended, series } = this.chunks.take(record);
    const implies = ended.flatMap((each) => this.endOf(each));
    const meaning = type === 'CUSTOM' ? customMeaning(record.name, record.value) : this.meaningOf(incoming, series);
    this.snapshots.note(meaning);
    if (type === 'MESSAGES_SNAPSHOT') implies.push(...this.snapshots.news(record.messages));
    if (type === 'RUN_FINISHED') implies.push(...listOf(objectOf(record.outcome).interrupts).map(questionOf));
    return [{ ...incoming, meaning, implies }];
  }

  private meaningOf({ type, record }: Incoming, series: Series | undefined): Meaning {
    const id = series && { [type === 'TOOL_CALL_CHUNK' ? 'toolCallId' : 'messageId']: series.id };
    const payload = { ...without(record, 'type', 'timestamp'), ...id };
    const beginsUserChunks = type === 'TEXT_MESSAGE_CHUNK' && record.role === 'user' && !this.roles.has(series?.id);
    const { type: native, data, context } = table.read(type, payload, this.nativeType(type, payload));
    if (beginsUserChunks) this.openParts.complete({ type: 'message.started', data: {}, context });
    const meaning = { type: native, data, context };
    return native === 'instruction.delta' ? meaning : this.openParts.complete(meaning);
  }

  private nativeType(type: string, { role, messageId, outcome }: JsonObject): string | undefined {
    if (type === 'RUN_FINISHED' && objectOf(outcome).type === 'cancelled') return 'run.cancelled';
    if (!type.startsWith('TEXT_MESSAGE_') || messageId === undefined) return undefined;
    if (OTHER_ROLES.has(role)) this.roles.set(messageId, role);
    if (!this.roles.has(messageId) || type === 'TEXT_MESSAGE_START') return undefined;
    const isUser = this.roles.get(messageId) === 'user';
    if (type === 'TEXT_MESSAGE_END') return isUser ? 'message.received' : undefined;
    return isUser ? 'message.received.delta' : 'instruction.delta';
  }

  /** A user's message counts once it is whole, which chunks never say. */
  private endOf({ type, id }: Series): Meaning[] {
    if (type !== 'TEXT_MESSAGE_CHUNK' || this.roles.get(id) !== 'user') return [];
    return [this.openParts.complete({ type: 'message.received', data: { role: 'user' }, context: { message_id: id } })];
  }
}

function questionOf(interrupt: JsonObject): Meaning {
  const { id, reason, message, toolCallId, responseSchema, expiresAt, metadata } = interrupt;
  const data = given({
    request_id: requestIdOf(interrupt, id),
    kind: APPROVALS.has(reason) ? 'approval' : 'input',
    prompt: asText(message) || undefined,
    tool_call_id: asId(toolCallId),
    reason,
    schema: responseSchema,
    expires_at: expiresAt,
    metadata,
  });
  return { type: 'input.requested', data };
}
