// This module turns a stored run into the AG-UI events that a page gets, and follows it while it runs.
import type { BaseEvent } from '@ag-ui/client';
import { createRunEventFinalizer } from '@copilotkit/runtime/v2';
import type { Client } from '#libs/client';
import { endingOf, isObject, type Envelope, type JsonObject, type StoredEvent } from '#libs/events';
import { Encoder, interrupting } from '#libs/formats';
import { dataOf, type Outline } from './history.js';
import { RUN_LABEL, type ThreadRun } from './thread.js';

export interface Reading {
  threadId: string;
  /** For a page that has answered the question at `sequence`, and calls what follows `runId`. */
  resumed?: { runId: string; sequence: number };
}

export class Replay {
  private readonly encoder: Encoder;
  private readonly isInterrupted: () => boolean;
  private readonly finalizer = createRunEventFinalizer();
  /** Whether a runner recorded the run. Otherwise an agent wrote it with an emitter. */
  private readonly isRecorded: boolean;
  private hasEnded = false;

  constructor(
    private readonly run: ThreadRun,
    private readonly history: Envelope[],
    private readonly reading: Reading,
  ) {
    const { threadId, resumed } = reading;
    const input = history[0] && dataOf(history[0]).input;
    const runId = resumed?.runId ?? (isObject(input) && typeof input.runId === 'string' ? input.runId : run.run_id);
    const open = openQuestions(history);
    const isOpen = (sequence: number): boolean => open.has(sequence) || sequence > this.stored;
    const { format, isInterrupted } = interrupting({ threadId, runId, isOpen, resumesAfter: resumed?.sequence });
    this.encoder = new Encoder(format);
    this.isInterrupted = isInterrupted;
    this.isRecorded = RUN_LABEL in run.labels;
  }

  private get stored(): number {
    return this.history.at(-1)?.sequence ?? 0;
  }

  /** Up to the run's ending or its first open question. */
  async *events(client: Client, signal: AbortSignal): AsyncGenerator<BaseEvent> {
    for (const event of this.history) yield* this.take(event);
    if (this.isOver || this.run.status !== 'running') return;
    for await (const event of client.events(this.run.run_id, { after: this.stored, signal })) {
      yield* this.take(event);
      if (this.isOver) return;
    }
  }

  outline(): Outline {
    const ids = this.history.flatMap((event) => this.take(event)).flatMap(messageIdsOf);
    const questions: Outline['questions'] = new Map();
    for (const event of this.history) {
      const asking = { sequence: event.sequence, isInterrupt: event.source?.format === 'ag-ui' };
      if (event.type === 'input.requested') questions.set(String(dataOf(event).request_id), asking);
    }
    return { messageIds: [...new Set(ids)], questions };
  }

  private get isOver(): boolean {
    return this.hasEnded || this.isInterrupted();
  }

  private take(event: Envelope): BaseEvent[] {
    if (this.isOver) return [];
    this.hasEnded = endingOf(event.type) !== undefined;
    // The agent failed before its first event. The page that asked was told, and the thread is as it was.
    if (this.isRecorded && this.hasEnded && event.sequence === 1) return [];
    const records = this.encoder.records({ envelope: event } as StoredEvent) as BaseEvent[];
    if (!this.isRecorded) return [...records, ...this.userMessage(event)];
    const ending = this.hasEnded ? records.splice(-1) : [];
    for (const record of records) this.finalizer.observe(record);
    if (!this.hasEnded || event.source) return [...records, ...ending];
    // It was ended from outside, as when its process died. A model refuses a history in which a call has no result.
    const results = this.finalizer.finalize({ stopRequested: event.type === 'run.cancelled' }).slice(0, -1);
    return [...records, ...results, ...ending];
  }

  /** A run's own `format=ag-ui` has only the answer. The id is the one that the chat's messages have. */
  private userMessage(event: Envelope): BaseEvent[] {
    const { id, role = 'user', text, parts } = dataOf(event);
    const isOwn = event.type === 'message.received' && event.source?.format !== 'ag-ui' && role === 'user';
    if (!isOwn || event.sequence <= (this.reading.resumed?.sequence ?? 0)) return [];
    const messageId = [id, event.context?.message_id].find((each) => typeof each === 'string' && each !== '');
    const named = { messageId: messageId ?? `${this.run.run_id}#${event.sequence}` };
    const delta = textOf(text ?? parts);
    return [
      { type: 'TEXT_MESSAGE_START', ...named, role },
      ...(delta ? [{ type: 'TEXT_MESSAGE_CONTENT', ...named, delta }] : []),
      { type: 'TEXT_MESSAGE_END', ...named },
    ] as BaseEvent[];
  }
}

/** Of a message's content, which is a string or a list of parts. */
export function textOf(content: unknown): string {
  if (!Array.isArray(content)) return typeof content === 'string' ? content : '';
  return content.map((part) => (isObject(part) && part.type === 'text' ? textOf(part.text) : '')).join('');
}

/** The sequences of the questions that nothing has closed. */
function openQuestions(events: Envelope[]): Set<number> {
  const open = new Map<unknown, number>();
  for (const event of events) {
    const { request_id } = dataOf(event);
    if (event.type === 'input.requested') open.set(request_id, event.sequence);
    else if (event.type === 'input.provided' || event.type === 'input.expired') open.delete(request_id);
    else if (endingOf(event.type)) open.clear();
  }
  return new Set(open.values());
}

/** The messages that a page has once it has this event. */
function messageIdsOf(event: BaseEvent): string[] {
  const { type, messageId, parentMessageId, toolCallId, input, messages } = event as JsonObject;
  const whole = isObject(input) ? input.messages : messages;
  const listed: unknown[] = Array.isArray(whole) ? whole.filter(isObject).map(({ id }) => id) : [];
  const caller = type === 'TOOL_CALL_START' ? (parentMessageId ?? toolCallId) : undefined;
  return [messageId, caller, ...listed].filter((id) => typeof id === 'string');
}
