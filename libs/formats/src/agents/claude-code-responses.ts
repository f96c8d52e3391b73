// Puts each response of Claude Code's model in a step of its own, so that it can be retracted when Claude Code takes it back.
import type { EventInput, JsonObject } from '#libs/events';
import type { EventWriter } from '../core/input/event-writer.js';
import { asText, objectOf } from '../core/values.js';

/** How many of the latest responses can be withdrawn in part. An older one goes whole or stays whole. */
const REMEMBERED = 4;

/** What can be withdrawn by itself: a block of the response, or a record that follows from one of its tool calls. */
export interface Part {
  /** A streamed block's place and type. */
  index?: number;
  type?: unknown;
  /** Whether a record has held it whole, and that record's id. */
  isWhole?: boolean;
  uuid?: unknown;
  /** Whether it is a tool's result or a sub-agent's work. */
  follows?: boolean;
  events: EventInput[];
}

export interface Response {
  id: unknown;
  parts: Part[];
  /** Its step, from its first event on. */
  span?: string;
  isOpen?: boolean;
}

export class Responses {
  private recent: Response[] = [];
  private readonly byUuid = new Map<unknown, Response>();
  private readonly byCall = new Map<unknown, Response>();
  private readonly withdrawnCalls = new Set<unknown>();

  constructor(private readonly out: EventWriter) {}

  begin(id: unknown): Response {
    this.close();
    const response = { id, parts: [] };
    if (this.recent.push(response) > REMEMBERED) for (const part of this.recent.shift()!.parts) part.events = [];
    return response;
  }

  /** The text of the turn's latest response that has any. */
  get answer(): string | undefined {
    const texts = this.recent.map(({ parts }) => parts.flatMap(({ events }) => events.map(completedText)).join(''));
    return texts.findLast((text) => text !== '');
  }

  /** Notes the record that holds a part whole. */
  name(response: Response, part: Part, uuid: unknown): void {
    Object.assign(part, { isWhole: true, uuid });
    if (uuid != null) this.byUuid.set(uuid, response);
  }

  /** Puts the events that `write` makes into the response's step. */
  write(response: Response, part: Part, write: () => void): void {
    const earlier = this.out.take();
    write();
    const events = this.out.take();
    for (const { type, data, context } of earlier) this.out.emit(type, objectOf(data), context);
    for (const event of events) this.emit(response, event);
    if (this.recent.includes(response)) part.events.push(...events);
  }

  /** Like `write`, for what follows from a tool call. It does nothing if that call was withdrawn. */
  follow(callId: unknown, uuid: unknown, write: () => void): void {
    if (this.withdrawnCalls.has(callId)) return;
    const response = this.byCall.get(callId);
    if (!response) return write();
    const part = { follows: true, events: [] };
    response.parts.push(part);
    this.name(response, part, uuid);
    this.write(response, part, write);
  }

  /** Withdraws the records with these ids, and tells whether there were any. */
  withdrawRecords(uuids: unknown[], reason: string): boolean {
    const named = new Set(uuids.filter((uuid) => this.byUuid.has(uuid)));
    const responses = new Set([...named].map((uuid) => this.byUuid.get(uuid)!));
    return [...responses].filter((one) => this.withdraw(one, ({ uuid }) => named.has(uuid), reason)).length > 0;
  }

  /** A step is retracted whole, so the parts that stay are written again in a new one. */
  withdraw(response: Response, goes: (part: Part) => boolean, reason: string): boolean {
    if (response.span === undefined || !response.parts.some(goes)) return false;
    const staying = response.parts.filter((part) => !goes(part));
    if (!this.recent.includes(response) && staying.some(({ follows }) => !follows)) return false;
    for (const { type, data } of response.parts.filter(goes).flatMap(({ events }) => events))
      if (type === 'tool.started' || type === 'tool.input.started') this.withdrawnCalls.add(callOf(data));
    if (!this.recent.includes(response))
      for (const [call, owner] of this.byCall) if (owner === response) this.withdrawnCalls.add(call);

    this.end(response, reason);
    this.out.emit('step.retracted', { name: 'model', reason }, { span_id: response.span });
    response.span = undefined;
    response.parts = staying;
    for (const part of staying) {
      part.events = part.events.filter((event) => !this.followsWithdrawnCall(event));
      for (const event of part.events) this.emit(response, event);
    }
    if (response !== this.recent.at(-1)) this.end(response);
    return true;
  }

  /** Ends the latest response's step. */
  close(error?: string): void {
    const latest = this.recent.at(-1);
    if (latest) this.end(latest, error);
  }

  endTurn(error?: string): void {
    this.close(error);
    for (const { parts } of this.recent) for (const part of parts) part.events = [];
    this.recent = [];
  }

  private followsWithdrawnCall({ data, context }: EventInput): boolean {
    return this.withdrawnCalls.has(callOf(data)) || this.withdrawnCalls.has(context?.parent_span_id);
  }

  private emit(response: Response, { type, data, context }: EventInput): void {
    if (response.span === undefined) {
      [response.span, response.isOpen] = [this.out.newId('step'), true];
      this.out.emit('step.started', { name: 'model', kind: 'model' }, { span_id: response.span });
    }
    if (type === 'tool.started' || type === 'tool.input.started') {
      this.byCall.set(callOf(data), response);
      this.withdrawnCalls.delete(callOf(data));
    }
    this.out.emit(type, objectOf(data), { ...context, span_id: response.span });
  }

  private end(response: Response, error?: string): void {
    if (!response.isOpen) return;
    response.isOpen = false;
    const data: JsonObject = error === undefined ? { name: 'model' } : { name: 'model', error: { message: error } };
    this.out.emit(error === undefined ? 'step.completed' : 'step.failed', data, { span_id: response.span });
  }
}

function callOf(data: unknown): unknown {
  return objectOf(data).tool_call_id;
}

function completedText({ type, data }: EventInput): string {
  return type === 'message.completed' ? asText(objectOf(data).text) : '';
}
