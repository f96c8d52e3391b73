/** Collects the UI message chunks of one answer, without those that were withdrawn. */
import { SPAN_TYPES, stringifyJson, eventsWithdrawnBy, isWithdrawal } from '#libs/events';
import type { JsonObject, RunFold, StoredEvent, WithdrawnEvents } from '#libs/events';
import { Encoder, formatNamed, UiMessageBuilder, type UiMessage } from '#libs/formats';
import { TimeSlice } from '#libs/store';
import { costOf, type Claim } from '../limits/body-memory.js';

const AI_SDK = formatNamed('ai-sdk')!;
const FRAMING = /^(start|finish|abort|error|message-metadata|(start|finish|reset)-step)$/;
const TEXT_CHUNK = /^(text|reasoning)-(start|delta|end)$/;
const CALL_OUTCOME = /^tool-(output|approval)-/;
/** A takeover removes these outright, even where they are about a step or a call that stays. */
const UNDONE_BY_TAKEOVER = /-step$|^tool-output-|^message-metadata$/;
/** Roughly what a `Written` takes, without the content of its chunk. */
const WRITTEN_COST = 256;

interface Written {
  chunk: JsonObject;
  /** As much of its event as tells whether a retraction withdraws it. */
  origin: Parameters<WithdrawnEvents['covers']>[0];
  isWithdrawn: boolean;
}

/** The chunks are those of the run's `format=ai-sdk` stream, so the message is the one that its reader built. */
export class AnswerChunks {
  /** The id that the stream gives its message. */
  messageId: string | undefined;
  /** Of the first chunk that does more than frame the answer. */
  began: number | undefined;
  /** Of the last chunk that adds something. */
  lastWrote: number | undefined;
  /** The stream names no message and begins with the outcome of an earlier call, so its reader adds to the last one. */
  continues = false;
  /** Of all the chunks as JSON, in characters. */
  size = 0;
  /** The part of `size` that no retraction can have withdrawn. */
  leastSize = 0;
  private readonly written: Written[] = [];
  private readonly encoder = new Encoder(AI_SDK);
  /** Of the last event that a withdrawal may go back to. */
  private lastBoundary = 0;

  /** Past `mostSize`, chunks keep only what says which part they are about. */
  constructor(
    private readonly claim: Claim,
    private readonly mostSize: number,
  ) {}

  get isAbridged(): boolean {
    return this.size > this.mostSize;
  }

  /** `fold` has had the events before this one. */
  add(event: StoredEvent, fold: RunFold): void {
    // A published `reset-step` takes back the reader's last step. The agent's own retraction may withdraw more, or less.
    const withdraws = isOwnWithdrawal(event);
    if (withdraws) this.withdraw(eventsWithdrawnBy(event.envelope, fold)!, event.type === 'run.resumed');
    if (SPAN_TYPES.test(event.type) || event.type === 'checkpoint') this.lastBoundary = event.sequence;
    for (const chunk of this.encoder.records(event)) {
      if (chunk.transient || (chunk.type === 'reset-step' && withdraws)) continue;
      this.note(chunk, event.sequence);
      if (chunk.type !== 'tool-input-delta') this.keep(chunk, event);
      // The encoder holds a call's input until its outcome.
      else if (!this.isAbridged) this.claim.add(keptCost(String(chunk.inputTextDelta)));
    }
  }

  /** A text's deltas are joined, so that what is remembered of a run is about as large as its text. */
  all(): JsonObject[] {
    const chunks: JsonObject[] = [];
    for (const chunk of withoutWithdrawn(this.written)) {
      const both = joined(chunks.at(-1), chunk);
      if (both) chunks[chunks.length - 1] = both;
      else chunks.push(chunk);
    }
    return chunks;
  }

  private keep(whole: JsonObject, { sequence, type, envelope }: StoredEvent): void {
    const span_id = envelope.context?.span_id;
    const last = this.written.at(-1);
    const chunk = this.isAbridged ? abridged(whole) : whole;
    // Of one span's deltas between two boundaries, all or none are withdrawn.
    const sharesFate = last && last.origin.sequence > this.lastBoundary && last.origin.context?.span_id === span_id;
    const both = sharesFate ? joined(last.chunk, chunk) : undefined;
    const json = both ? String(whole.delta) : stringifyJson(whole);
    this.claim.add((both ? 0 : WRITTEN_COST) + (this.isAbridged ? 0 : keptCost(json)));
    this.size += json.length;
    this.leastSize += json.length;
    if (last && both) return void (last.chunk = both);
    const data = { tool_call_id: (envelope.data as JsonObject | null)?.tool_call_id };
    this.written.push({ chunk, origin: { sequence, type, context: { span_id }, data }, isWithdrawn: false });
  }

  private withdraw({ after, covers }: WithdrawnEvents, isTakeover: boolean): void {
    this.leastSize = 0;
    const first = this.written.findLastIndex(({ origin }) => origin.sequence <= after) + 1;
    for (const each of this.written.splice(first)) {
      each.isWithdrawn ||= covers(each.origin);
      if (!(isTakeover && UNDONE_BY_TAKEOVER.test(String(each.chunk.type)))) this.written.push(each);
    }
  }

  private note({ type, messageId }: JsonObject, sequence: number): void {
    if (type === 'start' && typeof messageId === 'string' && messageId !== '') this.messageId = messageId;
    if (FRAMING.test(String(type))) return;
    if (!String(type).endsWith('-end')) this.lastWrote = sequence;
    if (this.began !== undefined) return;
    this.began = sequence;
    this.continues = this.messageId === undefined && CALL_OUTCOME.test(String(type));
  }
}

/** The message as it is after these chunks. */
export async function continueUiMessage(message: UiMessage, chunks: readonly JsonObject[]): Promise<UiMessage> {
  const builder = new UiMessageBuilder(message);
  const slice = new TimeSlice();
  for (const chunk of chunks) {
    builder.add(chunk);
    if (slice.isOver) await slice.next();
  }
  return builder.message;
}

/** Roughly the heap that JSON takes while it is only kept, which is a third of what it takes on its way through. */
export function keptCost(json: string): number {
  return Math.ceil(costOf(json) / 3);
}

function joined(last: JsonObject | undefined, chunk: JsonObject): JsonObject | undefined {
  const { type, id, delta } = chunk;
  if (typeof delta !== 'string' || typeof last?.delta !== 'string') return undefined;
  return last.type === type && last.id === id ? { ...last, ...chunk, delta: last.delta + delta } : undefined;
}

function abridged({ type, id, toolCallId, delta }: JsonObject): JsonObject {
  return { type, id, toolCallId, delta: typeof delta === 'string' ? '' : undefined };
}

function isOwnWithdrawal({ type, envelope }: StoredEvent): boolean {
  return isWithdrawal(type) && envelope.source?.format !== AI_SDK.name;
}

/** A part that began before the retracted step still ends, and a withdrawn text that goes on begins again. */
function* withoutWithdrawn(written: readonly Written[]): Generator<JsonObject> {
  const withdrawnStarts = new Map<string, JsonObject>();
  for (const { chunk, isWithdrawn } of written) {
    const type = String(chunk.type);
    const [, kind = 'tool', phase] = TEXT_CHUNK.exec(type) ?? [];
    const key = `${kind} ${String(phase ? chunk.id : chunk.toolCallId)}`;
    const start = withdrawnStarts.get(key);
    if (phase === 'end' || CALL_OUTCOME.test(type)) {
      if (!start) yield chunk;
    } else if (isWithdrawn && !FRAMING.test(type)) {
      if (phase === 'start' || type.startsWith('tool-input-')) withdrawnStarts.set(key, chunk);
    } else {
      if (start && phase === 'delta') yield start;
      withdrawnStarts.delete(key);
      yield chunk;
    }
  }
}
