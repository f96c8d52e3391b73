/** Collects the UI message chunks of one answer, without those that were retracted. */
import { withdrawalsIn, type JsonObject, type StoredEvent } from '#libs/events';
import { Encoder, formatNamed } from '#libs/formats';

const AI_SDK = formatNamed('ai-sdk')!;
const FRAMING = /^(start|finish|abort|error|message-metadata|(start|finish|reset)-step)$/;
const TEXT_CHUNK = /^(text|reasoning)-(start|delta|end)$/;
const CALL_OUTCOME = /^tool-(output|approval)-/;

interface Written {
  chunk: JsonObject;
  isWithdrawn: boolean;
}

/** The chunks are those of the run's `format=ai-sdk` stream, so the message is the one that its reader built. */
export class AnswerChunks {
  /** The id that the stream gives its message. */
  messageId: string | undefined;
  /** Of the first chunk that does more than frame the answer. */
  began: number | undefined;
  /** The stream names no message and begins with the outcome of an earlier call, so its reader adds to the last one. */
  continues = false;
  private readonly written: Written[] = [];

  constructor(events: readonly StoredEvent[]) {
    // A published `reset-step` takes back the reader's last step. The agent's own retraction may withdraw more, or less.
    const own = new Set(events.filter(isOwnRetraction).map(({ sequence }) => sequence));
    const withdrawals =
      own.size === 0
        ? []
        : withdrawalsIn(events.map(({ envelope }) => envelope)).filter(({ before }) => own.has(before));
    const encoder = new Encoder(AI_SDK);
    for (const event of events) {
      const isWithdrawn = withdrawals.some((each) => each.covers(event.envelope));
      for (const chunk of encoder.records(event)) {
        if (chunk.transient || (chunk.type === 'reset-step' && own.has(event.sequence))) continue;
        this.note(chunk, event.sequence);
        if (chunk.type !== 'tool-input-delta') this.written.push({ chunk, isWithdrawn });
      }
    }
  }

  /** A text's deltas are joined, so that what is remembered of a run is about as large as its text. */
  all(): JsonObject[] {
    const chunks: JsonObject[] = [];
    for (const chunk of withoutWithdrawn(this.written)) {
      const last = chunks.at(-1);
      const { type, id, delta } = chunk;
      if (typeof delta === 'string' && typeof last?.delta === 'string' && last.type === type && last.id === id)
        chunks[chunks.length - 1] = { ...last, ...chunk, delta: last.delta + delta };
      else chunks.push(chunk);
    }
    return chunks;
  }

  private note({ type, messageId }: JsonObject, sequence: number): void {
    if (type === 'start' && typeof messageId === 'string' && messageId !== '') this.messageId = messageId;
    if (this.began !== undefined || FRAMING.test(String(type))) return;
    this.began = sequence;
    this.continues = this.messageId === undefined && CALL_OUTCOME.test(String(type));
  }
}

function isOwnRetraction({ type, envelope }: StoredEvent): boolean {
  return type === 'step.retracted' && envelope.source?.format !== AI_SDK.name;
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
