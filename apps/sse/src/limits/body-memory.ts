/** Limits the memory that the bodies of requests and of answers take together. */
import { getHeapStatistics } from 'node:v8';
import { RunfeedError, Shares } from '#libs/events';

const MIB = 1024 * 1024;
/** Text is copied as it is joined, parsed and written again, and may take two bytes a character. */
const CHARACTER_COST = 6;
/** A value or line takes far more room parsed than written: `[{},{},…]` grows twentyfold. */
const VALUE_COST = 64;
const VALUE_MARKS = ['{', '[', ',', '\n', '\r'];
/** An event gains an id, a run id, a timestamp and its bookkeeping. */
export const EVENT_COST = 640;
const SWEEP_INTERVAL = 1_000;

/** What memory is claimed for. Large claims leave a part of the room to small ones, so that ordinary work goes on. */
export interface Purpose {
  /** The most that a small claim holds. */
  small: number;
  /** How full a small and a large claim may make the memory. */
  shares: { small: number; large: number };
  neverFits(mebibytes: number): string;
  busy: string;
}

const REQUEST: Purpose = {
  small: MIB,
  shares: { small: 1, large: 0.8 },
  neverFits: (mebibytes) =>
    `Reading this body would take over ${mebibytes} MiB, all the memory this server has for one. Send less at a time, or many events as NDJSON.`,
  busy: 'The memory for request bodies is taken by other requests. Try again.',
};

/** An upper estimate of the heap that this text takes on its way through the parser. */
export function costOf(text: string): number {
  let values = 1;
  for (const mark of VALUE_MARKS) {
    for (let at = text.indexOf(mark); at !== -1; at = text.indexOf(mark, at + 1)) values++;
  }
  return text.length * CHARACTER_COST + values * VALUE_COST;
}

/** The room that all bodies share. It is claimed before it is used, and nobody waits for it. */
export class BodyMemory extends Shares {
  /** Seconds; 0 for no limit. */
  stallTimeout = 0;
  readonly claims = new Set<Claim>();

  constructor(readonly capacity: number) {
    super();
  }

  /** Refuses bodies that hold room for longer than this. Gives the function that stops it. */
  expireAfter(seconds: number): () => void {
    this.stallTimeout = seconds;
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
  private closed = false;

  constructor(
    private readonly tenant: string,
    private readonly memory: BodyMemory = bodyMemory,
    private readonly purpose: Purpose = REQUEST,
  ) {}

  /** Throws `request_too_large` if the body could never fit, and `unavailable` if it does not fit the tenant's share now. */
  add(cost: number): void {
    const { tenant, memory, purpose } = this;
    if (this.closed) throw new RunfeedError('unavailable', 'The connection has closed.');
    const wanted = this.held + cost;
    const room = memory.capacity * purpose.shares[wanted > purpose.small ? 'large' : 'small'];
    if (wanted > room) throw new RunfeedError('request_too_large', purpose.neverFits(Math.floor(room / MIB)));
    if (!memory.admits(tenant, cost, room, this.held))
      throw new RunfeedError('unavailable', purpose.busy, { retry_after: 1 });
    this.begin();
    this.held = wanted;
    memory.add(tenant, cost);
  }

  /** Adds what it takes to hold this much in all. */
  growTo(cost: number): void {
    this.add(Math.max(cost - this.held, 0));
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
    this.memory.add(this.tenant, held - this.held);
    this.held = held;
    if (held > 0) this.since = performance.now();
    else this.memory.claims.delete(this);
  }

  /** Gives back everything. Work that goes on for it fails at its next `add`. */
  close(): void {
    this.closed = true;
    this.release();
  }
}

/** One for the process, as the heap is. */
export const bodyMemory = new BodyMemory(getHeapStatistics().heap_size_limit / 2);

function timedOut(seconds: number): RunfeedError {
  return new RunfeedError(
    'request_timeout',
    `The body, or an event of a streamed one, was still unfinished after ${seconds} seconds (RUNFEED_STALL_TIMEOUT).`,
  );
}
