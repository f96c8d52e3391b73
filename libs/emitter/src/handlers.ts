// This module gives a copy of each emitted event to functions in the agent's own process.
import {
  draftFromValues,
  isDelta,
  messageOf,
  neutralise,
  parseToJsValues,
  StoredEvent,
  stringifyValues,
  Transcript,
  type Draft,
  type RunEvent,
} from '#libs/events';
import { nameOf, type TenantRun } from './tenants.js';
import { emitWarning, standardOutput, type Timer } from './platform.js';

/** How much may wait for one asynchronous handler. */
const MAX_QUEUED = 16 * 1024 * 1024;
/** How long closing waits for handlers. */
const DRAIN_TIMEOUT = 5_000;

const REMEMBERED_CHECKPOINTS = 10_000;

/** Gets a copy of each event as it is emitted. If it gives a promise, its next event waits for that. */
export type Handler = (event: RunEvent) => unknown;
/** Lists compose. */
export type Handlers = Handler | readonly Handlers[];

/** Calls each handler in order and apart from the others. None can fail or hold up anything but itself. */
export class HandlerSet {
  private readonly queues: HandlerQueue[];
  /** By run, the sequence under which the handlers got its last checkpoint. It may differ from the stored one. */
  private readonly checkpoints = new Map<string, number>();

  constructor(handlers: Handlers = []) {
    this.queues = flatten(handlers).map((handler) => new HandlerQueue(handler));
  }

  notify(sequence: number, { text }: Draft): void {
    for (const queue of this.queues) queue.push(new StoredEvent(sequence, text));
  }

  noteCheckpoint(run: TenantRun, sequence: number): void {
    this.checkpoints.delete(nameOf(run));
    this.checkpoints.set(nameOf(run), sequence);
    if (this.checkpoints.size > REMEMBERED_CHECKPOINTS) this.checkpoints.delete(this.checkpoints.keys().next().value!);
  }

  /** The server writes `run.resumed`, so no handle emits it. */
  notifyResumed(run: TenantRun, sequence: number, attempt: number): void {
    const data = { attempt, checkpoint_sequence: this.checkpoints.get(nameOf(run)) ?? 0 };
    this.notify(sequence, draftFromValues(run.runId, { type: 'run.resumed', data }));
  }

  async drained(): Promise<void> {
    let timer: Timer | undefined;
    const timedOut = new Promise((resolve) => (timer = setTimeout(resolve, DRAIN_TIMEOUT)));
    await Promise.race([Promise.all(this.queues.map(({ working }) => working)), timedOut]);
    clearTimeout(timer);
  }
}

class HandlerQueue {
  working: Promise<void> | undefined;
  private readonly waiting: StoredEvent[] = [];
  private size = 0;
  private busy = false;
  private warned = false;

  constructor(private readonly handler: Handler) {}

  push(event: StoredEvent): void {
    if (this.size > MAX_QUEUED) return this.warn('It is too slow, and misses events.');
    this.waiting.push(event);
    this.size += event.text.length;
    if (!this.busy) this.working = this.work();
  }

  /** Runs to its end at once for a synchronous handler. */
  private async work(): Promise<void> {
    this.busy = true;
    for (let event; (event = this.waiting.shift());) {
      this.size -= event.text.length;
      try {
        const result = this.handler(parseToJsValues(event.json) as RunEvent);
        if (typeof (result as PromiseLike<unknown> | undefined)?.then === 'function') await result;
      } catch (error) {
        this.warn(messageOf(error));
      }
    }
    this.busy = false;
  }

  private warn(cause: string): void {
    if (!this.warned) emitWarning(`A handler failed (said once): ${cause}`);
    this.warned = true;
  }
}

function flatten(handlers: Handlers): Handler[] {
  if (typeof handlers === 'function') return [handlers];
  if (Array.isArray(handlers)) return handlers.flatMap(flatten);
  throw new TypeError('"handlers" must be a function, or a list of them.');
}

export interface MemoryHandler extends Handler {
  readonly events: RunEvent[];
  /** The assembled answer, of one run or of all. */
  text(runId?: string): string;
}

/** Keeps every event, for tests to look at. */
export function memoryHandler(): MemoryHandler {
  const events: RunEvent[] = [];
  const text = (runId?: string): string => {
    // Each run has its own, so that a retraction withdraws nothing of another.
    const transcripts = new Map<string, Transcript>();
    for (const { sequence, ...event } of events) {
      if (runId !== undefined && event.run_id !== runId) continue;
      if (!transcripts.has(event.run_id)) transcripts.set(event.run_id, new Transcript());
      transcripts.get(event.run_id)!.add(new StoredEvent(sequence, stringifyValues(event).slice(1)));
    }
    return [...transcripts.values()].map((transcript) => transcript.joined('text')).join('');
  };
  return Object.assign((event: RunEvent) => void events.push(event), { events, text });
}

/** Prints text as it flows, and a line for every other event. */
export function consoleHandler(output: { write(text: string): unknown } = standardOutput()): Handler {
  let flowing = false;
  return ({ type, run_id, data }) => {
    const text = isDelta(type) ? (data as { text?: unknown } | null)?.text : undefined;
    const printed =
      typeof text === 'string' ? text : `${flowing ? '\n' : ''}[${run_id}] ${type} ${stringifyValues(data)}\n`;
    output.write(neutralise(printed));
    flowing = typeof text === 'string';
  };
}
