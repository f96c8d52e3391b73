// This module folds a run's events into LangChain's messages.
import { SpanStarts, type JsonObject } from '#libs/events';
import type { Outgoing } from '../../core/format.js';
import { GrowingSet } from '../../core/growing-set.js';
import { OpenTexts, wholeText } from '../../core/texts.js';
import { asId, asText, errorText, given, objectOf, textOfBlocks } from '../../core/values.js';
import { AiMessage, inputText, type Call, type Origin } from './ai-message.js';

/** A user's message or a tool's result. */
interface WholeMessage extends Origin {
  data: JsonObject;
}

/** What an event changed: the message or piece to send at once, and whether the whole state should follow. */
export interface Change {
  message?: JsonObject;
  isSettled?: boolean;
}

/** Gives the id under which the client gets a message that the run calls `id`. */
export type Naming = (id: string) => string;

/** It refers to messages by position, since a copy of it would part two references to one. */
export class Messages {
  private list: (AiMessage | WholeMessage)[] = [];
  /** The position of the message that each speaker's next words go to. */
  private readonly open = new Map<string, number>();
  /** The position of the message that the next tool call goes to. */
  private caller: number | undefined;
  /** The messages before this position get no more chunks, as their reader may have come back with or without them. */
  private sealed = 0;
  private readonly finished = new Set<string>();
  private readonly ids = new GrowingSet();
  private readonly starts = new SpanStarts();
  private readonly streamed = new OpenTexts();

  get hasAnswer(): boolean {
    return this.list.some((message) => message instanceof AiMessage && message.text.text !== '');
  }

  all(): JsonObject[] {
    return this.list.flatMap((each) =>
      each instanceof AiMessage ? (each.isEmpty ? [] : [each.whole()]) : [each.data],
    );
  }

  /** A chunk with all that there is so far of each message which may still grow. */
  unfinished(): JsonObject[] {
    const positions = [...new Set([...this.open.values(), this.caller ?? -1])].filter((at) => at >= this.sealed);
    return positions.flatMap((at) => (this.aiAt(at)?.isStreamed ? [this.aiAt(at)!.firstChunk()] : []));
  }

  take(event: Outgoing, naming: Naming): Change | undefined {
    const isWithdrawn = this.starts.follow(event);
    if (isWithdrawn) return this.withdraw(event, isWithdrawn);
    switch (event.type) {
      case 'text.delta':
      case 'reasoning.delta':
        this.streamed.grow({ ...event, data: {} });
        return this.say(event, asText(event.data.text), naming);
      case 'message.completed':
      case 'reasoning.completed':
        return event.data.role === 'user' ? this.receive(event) : this.complete(event, naming);
      case 'message.received':
        return this.receive(event);
      case 'llm.generation':
        return void this.endModelCall(event);
      case 'tool.input.started':
      case 'tool.input.delta':
        return this.growCall(event);
      case 'tool.started':
      case 'tool.input.completed':
        return this.startCall(event);
      case 'tool.completed':
      case 'tool.failed':
        return this.finishCall(event);
      case 'input.requested':
        return this.pause(event);
      default:
        if (event.type.startsWith('turn.')) this.closeAll();
        return undefined;
    }
  }

  private say(event: Outgoing, words: string, naming: Naming): Change | undefined {
    if (!words) return undefined;
    const speaker = speakerOf(event);
    const at = this.open.get(speaker) ?? this.begin(naming(this.newId(event, event.context?.message_id)));
    this.open.set(speaker, at);
    const message = this.aiAt(at)!;
    const channel = event.type.startsWith('reasoning') ? 'reasoning' : 'text';
    message[channel].append(words, event, this.starts);
    return { message: message.chunk({ [channel]: words }) };
  }

  /** A whole text repeats its deltas, so it counts only if it had none. */
  private complete(event: Outgoing, naming: Naming): Change | undefined {
    const isText = event.type === 'message.completed';
    const closed = this.streamed.close(event, isText ? 'text.delta' : 'reasoning.delta');
    const change = closed.length > 0 ? undefined : this.say(event, wholeText(event), naming);
    if (!isText) return change;
    // Another block of a message with an id may follow.
    for (const { context } of [event, ...closed])
      if (context?.message_id == null) this.open.delete(speakerOf({ context }));
    return { ...change, isSettled: true };
  }

  private receive(event: Outgoing): Change | undefined {
    const { data, context } = event;
    const hasMedia = Array.isArray(data.content) && data.content.some((block) => objectOf(block).type !== 'text');
    const content = hasMedia ? data.content : wholeText(event) || textOfBlocks(data.parts);
    const [first, second] = this.all();
    // The app and its graph may both report the message that the run began with.
    const isRepeat = !second && first?.type === 'human' && asText(first.content) === asText(content);
    if (isRepeat && !('inbox' in event)) return undefined;
    this.closeAll();
    const id = this.newId(event, context?.message_id ?? data.id);
    this.list.push({ ...originOf(event), data: { type: 'human', id, content } });
    return { isSettled: true };
  }

  private endModelCall(event: Outgoing): void {
    const last = this.aiAt(this.caller);
    if (last && last.calls.length > 0 && !last.precedesCalls) return;
    if (!last || last.precedesCalls) this.begin(this.newId(event));
    this.aiAt(this.caller)!.precedesCalls = true;
  }

  private growCall(event: Outgoing): Change | undefined {
    const [at, call, isNew] = this.callOf(event);
    if (call.isWhole) return undefined;
    const args = asText(event.data.text);
    call.input += args;
    return this.chunkOf(at, call, isNew, args);
  }

  private startCall(event: Outgoing): Change | undefined {
    const [at, call, isNew] = this.callOf(event);
    const input = event.data.arguments;
    // AG-UI starts a call, and then streams its input.
    const isAnnounced = input === undefined && event.type === 'tool.started' && call.input === '';
    if (isAnnounced) return this.chunkOf(at, call, isNew, '');
    const hadPieces = call.input !== '';
    if (input !== undefined || !call.isWhole) call.input = inputText(input ?? call.input);
    call.isWhole = true;
    return { ...(hadPieces ? {} : this.chunkOf(at, call, isNew, call.input)), isSettled: true };
  }

  private finishCall(event: Outgoing): Change | undefined {
    const { type, data } = event;
    if (this.finished.has(asText(data.tool_call_id)) && this.findCall(data, true)) return undefined;
    const [at, call] = this.callOf(event);
    if (!call.isWhole) Object.assign(call, { input: inputText(data.arguments ?? call.input), isWhole: true });
    this.finished.add(call.id);
    for (const [speaker, position] of this.open) if (position === at) this.open.delete(speaker);
    if (this.caller === at && !this.aiAt(at)!.precedesCalls) this.caller = undefined;
    this.sealed = Math.max(this.sealed, at + 1);
    const isError = type === 'tool.failed';
    const message = {
      type: 'tool',
      id: this.newId(event),
      tool_call_id: call.id,
      name: call.name,
      content: isError ? asText(data.result) || errorText(data.error) : asText(data.result),
      status: isError ? 'error' : 'success',
      ...given({ artifact: objectOf(data.vendor).artifact }),
    };
    this.list.push({ ...originOf(event), data: message });
    return { message, isSettled: true };
  }

  /** A call that waits for approval has not started, but the page shows it. */
  private pause(event: Outgoing): Change {
    const { tool_call_id, name } = event.data;
    this.sealed = this.list.length;
    this.open.clear();
    if (tool_call_id != null && name != null) this.startCall({ ...event, type: 'tool.input.completed' });
    this.sealed = this.list.length;
    return { isSettled: true };
  }

  private withdraw(event: Outgoing, isWithdrawn: (origin: Origin) => boolean): Change {
    this.streamed.close();
    const calls = new Set<unknown>();
    this.list.forEach((message, at) => {
      if (!(message instanceof AiMessage)) return;
      if (message.withdraw(isWithdrawn)) {
        // The client cannot take back a chunk, so what stays goes on under another id.
        Object.assign(message, { id: this.newId(event), isStreamed: false });
        if (message.isEmpty) for (const [speaker, open] of this.open) if (open === at) this.open.delete(speaker);
      }
      for (const { id } of message.calls) calls.add(id);
    });
    // An emptied message keeps the others in their positions.
    this.list = this.list.map((message) => {
      if (message instanceof AiMessage || message.data.type !== 'tool') return message;
      const id = asText(message.data.tool_call_id);
      if (calls.has(id) && !(event.type === 'run.resumed' && isWithdrawn(message))) return message;
      this.finished.delete(id);
      return new AiMessage('');
    });
    // A text that stays may still be completed, which must not say it again.
    for (const speaker of this.open.keys()) this.keepStreaming(event, speaker);
    if (this.aiAt(this.caller)?.isEmpty) this.caller = this.lastSpoken();
    return { isSettled: true };
  }

  private keepStreaming(event: Outgoing, speaker: string): void {
    const message = this.aiAt(this.open.get(speaker))!;
    const context = JSON.parse(speaker) as JsonObject;
    for (const channel of ['text', 'reasoning'] as const)
      if (message[channel].text) this.streamed.grow({ ...event, type: `${channel}.delta`, data: {}, context });
  }

  private lastSpoken(): number | undefined {
    const at = this.list.findLastIndex((message) => !(message instanceof AiMessage && message.isEmpty));
    return this.aiAt(at) ? at : undefined;
  }

  private chunkOf(at: number, call: Call, isNew: boolean, args: string): Change {
    if (at < this.sealed) return {};
    const message = this.aiAt(at)!;
    const index = message.calls.indexOf(call);
    return { message: message.chunk({ call: { index, args, ...(isNew && { id: call.id, name: call.name }) } }) };
  }

  /** The unfinished call that an event is about, or else a new one, with its message's position. */
  private callOf(event: Outgoing): [at: number, call: Call, isNew: boolean] {
    const { data, type } = event;
    const beginsAnother = data.tool_call_id == null && type.endsWith('started');
    const found = beginsAnother ? undefined : this.findCall(data, false);
    if (found) return [...found, false];
    const at = this.caller ?? this.begin(this.newId(event));
    const id = asId(data.tool_call_id) ?? this.newId(event);
    const call = { ...originOf(event), id, name: asId(data.name) ?? 'tool', input: '', isWhole: false };
    this.aiAt(at)!.calls.push(call);
    this.finished.delete(id);
    return [at, call, true];
  }

  /** Without an id, an event is about a call of its name. */
  private findCall({ tool_call_id, name }: JsonObject, isFinished: boolean): [number, Call] | undefined {
    const isNamed = (call: Call): boolean =>
      tool_call_id == null ? name == null || call.name === name : call.id === asText(tool_call_id);
    for (let at = this.list.length - 1; at >= 0; at--) {
      const call = this.aiAt(at)?.calls.find((each) => isNamed(each) && this.finished.has(each.id) === isFinished);
      if (call) return [at, call];
    }
    return undefined;
  }

  private begin(id: string): number {
    return (this.caller = this.list.push(new AiMessage(id)) - 1);
  }

  private closeAll(): void {
    this.open.clear();
    this.caller = undefined;
  }

  private aiAt(at: number | undefined): AiMessage | undefined {
    const message = this.list[at ?? -1];
    return message instanceof AiMessage ? message : undefined;
  }

  private newId({ run_id }: Outgoing, wanted?: unknown): string {
    const own = asId(wanted);
    const id = own && !this.ids.has(own) ? own : `${run_id}-${this.ids.size + 1}`;
    this.ids.add(id);
    return id;
  }
}

function speakerOf({ context }: Pick<Outgoing, 'context'>): string {
  const { message_id, node, agent, turn_id } = context ?? {};
  return JSON.stringify({ message_id, node, agent, turn_id });
}

function originOf({ sequence, context }: Outgoing): Origin {
  return { sequence, span_id: context?.span_id };
}
