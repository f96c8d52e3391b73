/** Limits the memory that request bodies take together. */
import { getHeapStatistics } from 'node:v8';
import { RunfeedError } from '#libs/events';

const MIB = 1024 * 1024;
/** Text is copied as it is joined, parsed and written again, and may take two bytes a character. */
const CHARACTER_COST = 6;
/** A value or line takes far more room parsed than written: `[{},{},…]` grows twentyfold. */
const VALUE_COST = 64;
const VALUE_MARKS = ['{', '[', ',', '\n', '\r'];
/** An event gains an id, a run id, a timestamp and its bookkeeping. */
export const EVENT_COST = 640;
/** Large bodies leave a part of the room to small ones, so that ordinary publishing goes on. */
const SMALL_BODY = MIB;
const LARGE_SHARE = 0.8;
const SWEEP_INTERVAL = 1_000;

/** An upper estimate of the heap that this text takes on its way through the parser. */
export function costOf(text: string): number {
  let values = 1;
  for (const mark of VALUE_MARKS) {
    for (let at = text.indexOf(mark); at !== -1; at = text.indexOf(mark, at + 1)) values++;
  }
  return text.length * CHARACTER_COST + values * VALUE_COST;
}

/** The room that all request bodies share. It is claimed before it is used, and nobody waits for it. */
export class BodyMemory {
  used = 0;
  readonly claims = new Set<Claim>();

  constructor(readonly capacity: number) {}

  /** Refuses bodies that hold room for longer than this. Gives the function that stops it. */
  expireAfter(seconds: number): () => void {
    const sweep = setInterval(() => {
      const overdue = performance.now() - seconds * 1000;
      for (const claim of this.claims) if (claim.since < overdue) claim.interrupt?.(timedOut(seconds));
    }, SWEEP_INTERVAL).unref();
    return () => clearInterval(sweep);
  }
}

/** What one request holds. It must be released. */
export class Claim {
  since = 0;
  /** Set by whoever waits for the request's next bytes. */
  interrupt: ((error: RunfeedError) => void) | undefined;
  /** Why no more of the body is read. */
  refusal: RunfeedError | undefined;
  private held = 0;

  constructor(private readonly memory: BodyMemory = bodyMemory) {}

  /** Throws `request_too_large` if the body could never fit, and `unavailable` if it does not fit now. */
  add(cost: number): void {
    const { memory } = this;
    const wanted = this.held + cost;
    const room = wanted > SMALL_BODY ? memory.capacity * LARGE_SHARE : memory.capacity;
    if (wanted > room) throw neverFits(room);
    if (memory.used + cost > room) throw busy();
    this.begin();
    this.held = wanted;
    memory.used += cost;
  }

  /** Fails the wait for the request's next bytes, whether it has begun or is yet to. */
  refuse(error: RunfeedError): void {
    this.refusal = error;
    this.interrupt?.(error);
  }

  /** Starts the clock, unless it is running. */
  begin(): void {
    if (this.memory.claims.has(this)) return;
    this.since = performance.now();
    this.memory.claims.add(this);
  }

  /** Gives back all but `kept`, and starts the clock again for that. */
  release(kept = 0): void {
    const held = Math.min(kept, this.held);
    this.memory.used -= this.held - held;
    this.held = held;
    if (held > 0) this.since = performance.now();
    else this.memory.claims.delete(this);
  }
}

/** One for the process, as the heap is. */
export const bodyMemory = new BodyMemory(getHeapStatistics().heap_size_limit / 2);

function neverFits(room: number): RunfeedError {
  return new RunfeedError(
    'request_too_large',
    `Reading this body would take over ${Math.floor(room / MIB)} MiB, all the memory this server has for one. Send less at a time, or many events as NDJSON.`,
  );
}

function busy(): RunfeedError {
  return new RunfeedError('unavailable', 'The memory for request bodies is taken by other requests. Try again.', {
    retry_after: 1,
  });
}

function timedOut(seconds: number): RunfeedError {
  return new RunfeedError(
    'request_timeout',
    `The body, or an event of a streamed one, was still unfinished after ${seconds} seconds (RUNFEED_STALL_TIMEOUT).`,
  );
}
