/** Saves checkpoints of encoders, so that a reader with a cursor need not replay its run from the start. */
import { getHeapStatistics } from 'node:v8';
import { LRUCache } from 'lru-cache';
import type { JsonObject, RunKey, StoredEvent } from '#libs/events';
import type { Encoder, EncoderSnapshot } from '#libs/formats';
import type { History } from '#libs/reader';
import type { View } from './view.js';

/** A run has at most one checkpoint for each stretch of this many events. */
const STRETCH = 128;
/** A large state is saved less often, so that copying costs each event about the same. */
const BYTES_PER_EVENT = 4096;
/** Roughly what the cache itself spends on an entry. */
const ENTRY_BYTES = 512;
/** Readers share a replay of more events than this. */
const LONG_REPLAY = 1024;

/** An encoder's state just after an event. */
interface Checkpoint {
  sequence: number;
  /** Tells that event from another that got its sequence after the log was rolled back. */
  identity: string;
  snapshot: EncoderSnapshot;
}

const checkpoints = new LRUCache<string, Checkpoint>({
  maxSize: Math.floor(Math.min(64 * 1024 * 1024, getHeapStatistics().heap_size_limit / 16)),
  sizeCalculation: ({ snapshot }, cacheKey) => snapshot.bytes + 2 * cacheKey.length + ENTRY_BYTES,
  // Bounds how long the text of a deleted run stays in memory.
  ttl: 10 * 60_000,
  ttlAutopurge: true,
});

/** The long replays under way, by run and view. */
const replays = new Map<string, Promise<void>>();

/** Leaves a checkpoint near the cursor. Readers who come meanwhile wait for it, and do not each replay the run. */
export async function prepareCheckpoint(
  history: Pick<History, 'pages'>,
  { key, createdAt, view }: { key: RunKey; createdAt: string; view: View },
  after: number,
): Promise<void> {
  const cacheKey = cacheKeyOf(key, createdAt, view);
  if (!cacheKey || after <= LONG_REPLAY) return;
  let encoder = new ResumableEncoder(key, createdAt, view, after);
  const isFar = (): boolean => after - encoder.replayAfter > LONG_REPLAY;
  while (isFar() && replays.has(cacheKey)) {
    await replays.get(cacheKey);
    encoder = new ResumableEncoder(key, createdAt, view, after);
  }
  if (!isFar()) return;
  const replay = async (): Promise<void> => {
    for await (const { events } of history.pages(key, encoder.replayAfter, after)) if (!encoder.replay(events)) return;
  };
  // Each reader's own replay meets a failure again, and knows what to do about it.
  const done = replay()
    .catch(() => undefined)
    .finally(() => replays.delete(cacheKey));
  replays.set(cacheKey, done);
  await done;
}

/** An encoder for a reader at a cursor. It begins at the nearest checkpoint, or else at the run's start. */
export class ResumableEncoder {
  private readonly encoder: Encoder;
  private readonly cacheKey: string | undefined;
  private readonly origin: Checkpoint | undefined;
  private nextSave = STRETCH;

  /** `createdAt` tells a run from an earlier one of the same id. */
  constructor(
    key: RunKey,
    createdAt: string,
    private readonly view: View,
    private readonly after: number,
  ) {
    this.encoder = view.encoder();
    this.cacheKey = cacheKeyOf(key, createdAt, view);
    this.origin = this.nearestCheckpoint();
    if (!this.origin) return;
    this.encoder.restore(this.origin.snapshot);
    this.planSave(this.origin);
  }

  /** The events after this one, up to the cursor, must go to `replay` before anything is written. */
  get replayAfter(): number {
    if (!this.view.isStateful) return this.after;
    return this.origin ? this.origin.sequence - 1 : 0;
  }

  /** Ignores events past the cursor. False if the checkpoint was of other events: it is dropped, so start anew. */
  replay(events: readonly StoredEvent[]): boolean {
    for (const event of events) {
      if (event.sequence > this.after) break;
      if (event.sequence !== this.origin?.sequence) {
        this.encoder.skip(event);
        this.save(event);
      } else if (identityOf(event) !== this.origin.identity) {
        checkpoints.delete(this.keyAt(event.sequence));
        return false;
      }
    }
    return true;
  }

  /** Call it after the replay, and before anything else is written. */
  reopening(): string {
    return this.encoder.reopening(this.after);
  }

  /** Whether the stream is to end here, unless the run has gone on. */
  get isWaiting(): boolean {
    return this.encoder.waiting().length > 0;
  }

  /** Whether that may be so after these events. */
  mayWaitAfter(events: readonly StoredEvent[]): boolean {
    return this.encoder.endsAtQuestions && (this.isWaiting || events.some(({ type }) => type === 'input.requested'));
  }

  records(event: StoredEvent, alreadySent?: number): JsonObject[] {
    const records = this.encoder.records(event, alreadySent);
    if (!this.view.coalesce) this.save(event);
    return records;
  }

  frames(event: StoredEvent, alreadySent?: number, isNewest?: boolean): string {
    const frames = this.encoder.frames(event, alreadySent, isNewest);
    if (!this.view.coalesce) this.save(event);
    return frames;
  }

  private nearestCheckpoint(): Checkpoint | undefined {
    for (let sequence = this.after; this.cacheKey && sequence >= STRETCH; sequence -= STRETCH) {
      const found = checkpoints.get(this.keyAt(sequence));
      if (found && found.sequence <= this.after) return found;
    }
    return undefined;
  }

  /** Only for an event as it is stored, not for joined deltas. */
  private save(event: StoredEvent): void {
    const { sequence } = event;
    if (!this.cacheKey || sequence < this.nextSave) return;
    const identity = identityOf(event);
    let checkpoint = checkpoints.get(this.keyAt(sequence));
    if (checkpoint?.identity !== identity) {
      checkpoint = { sequence, identity, snapshot: this.encoder.snapshot() };
      checkpoints.set(this.keyAt(sequence), checkpoint);
    }
    this.planSave(checkpoint);
  }

  private planSave({ sequence, snapshot }: Checkpoint): void {
    this.nextSave = sequence + STRETCH * Math.ceil(snapshot.bytes / BYTES_PER_EVENT / STRETCH);
  }

  private keyAt(sequence: number): string {
    return `${this.cacheKey} ${Math.floor(sequence / STRETCH)}`;
  }
}

function cacheKeyOf(key: RunKey, createdAt: string, { stateKey }: View): string | undefined {
  return stateKey && JSON.stringify([key, createdAt, stateKey]);
}

function identityOf({ sequence, parts }: StoredEvent): string {
  return JSON.stringify([sequence, parts.id, parts.timestamp]);
}
