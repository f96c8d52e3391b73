// This module turns a stored run into the AG-UI events that a page gets, and follows it while it runs.
import type { BaseEvent } from '@ag-ui/client';
import { createRunEventFinalizer } from '@copilotkit/runtime/v2';
import type { Client } from '#libs/client';
import { endingOf, isObject, type Envelope, type JsonObject, type StoredEvent } from '#libs/events';
import { Encoder, interrupting } from '#libs/formats';
import { dataOf, type Outline } from './history.js';
import { RUN_LABEL, STOP_REQUESTED, type ThreadRun } from './thread.js';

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
  private hasBegun = false;
  private hasEnded = false;

  constructor(
    private readonly run: ThreadRun,
    private readonly history: Envelope[],
    private readonly reading: Reading,
  ) {
    const { threadId, resumed } = reading;
    const start = history.find(({ type }) => type === 'run.started');
    const input = start && dataOf(start).input;
    const runId = resumed?.runId ?? (isObject(input) && typeof input.runId === 'string' ? input.runId : run.run_id);
    const open = new Set([...questionsOf(history).values()].flatMap((each) => (each.isOpen ? [each.sequence] : [])));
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
    return { messageIds: [...new Set(ids)], questions: questionsOf(this.history) };
  }

  private get isOver(): boolean {
    return this.hasEnded || this.isInterrupted();
  }

  private take(event: Envelope): BaseEvent[] {
    if (this.isOver || event.type === STOP_REQUESTED) return [];
    this.hasEnded = endingOf(event.type) !== undefined;
    // The agent failed before its first event. The page that asked was told, and the thread is as it was.
    if (this.isRecorded && this.hasEnded && !this.hasBegun) return [];
    this.hasBegun = true;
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

function questionsOf(events: Envelope[]): Outline['questions'] {
  const questions: Outline['questions'] = new Map();
  for (const event of events) {
    const { type, sequence, source } = event;
    const id = String(dataOf(event).request_id);
    const known = questions.get(id);
    // Asking again while a question is open joins it.
    if (type === 'input.requested' && !known?.isOpen)
      questions.set(id, { sequence, isOpen: true, isInterrupt: source?.format === 'ag-ui' });
    else if (known && (type === 'input.provided' || type === 'input.expired')) known.isOpen = false;
    else if (endingOf(type)) for (const question of questions.values()) question.isOpen = false;
  }
  return questions;
}

/** The messages that a page has once it has this event. */
function messageIdsOf(event: BaseEvent): string[] {
  const { type, messageId, parentMessageId, toolCallId, input, messages } = event as JsonObject;
  const whole = isObject(input) ? input.messages : messages;
  const listed: unknown[] = Array.isArray(whole) ? whole.filter(isObject).map(({ id }) => id) : [];
  const caller = type === 'TOOL_CALL_START' ? (parentMessageId ?? toolCallId) : undefined;
  return [messageId, caller, ...listed].filter((id) => typeof id === 'string');
}
