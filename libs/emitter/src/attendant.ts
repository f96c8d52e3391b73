import { setTimeout as sleep } from 'node:timers/promises';
import { endingOf, isObject, RunfeedError, type Envelope } from '#libs/events';
import { RunEndedError } from './errors.js';
import type { Outbox, OutboxHost } from './outbox.js';

/** A run that is over sooner than this never attends at all. */
const FIRST_ROUND_AFTER = 100;
const LONGEST_WAIT = 5_000;
const RETRY_PAUSE = 500;

interface Listener {
  resolve(closing: Envelope): void;
  reject(reason: unknown): void;
}

/**
 * Listens to a run for its agent: shows that the agent lives, hears of an ending by somebody else, and of answers.
 * It is apart from the outbox, so that a backlog never looks like death.
 */
export class Attendant {
  private readonly questions = new Map<string, Listener>();
  private state: 'idle' | 'attending' | 'stopped' = 'idle';
  private round: AbortController | undefined;
  private timer: NodeJS.Timeout | undefined;
  /** Milliseconds; null if the run has none, and absent until the run is known. */
  private idleTimeout: number | null | undefined;
  private touchedAt = 0;

  constructor(
    private readonly outbox: Outbox,
    private readonly host: OutboxHost,
  ) {}

  /** `holding` keeps the process alive until `stop`. */
  start(holding: boolean): void {
    if (this.state !== 'idle' || this.outbox.stopped.signal.aborted || this.host.closed) return;
    this.state = 'attending';
    this.host.attendants.add(this);
    this.outbox.stopped.signal.addEventListener('abort', () => this.stop(this.outbox.stopped.signal.reason));
    this.timer = setTimeout(() => void this.attend(), FIRST_ROUND_AFTER);
    if (!holding) this.timer.unref();
  }

  stop(reason: unknown): void {
    this.state = 'stopped';
    this.host.attendants.delete(this);
    clearTimeout(this.timer);
    this.round?.abort();
    for (const { reject } of this.questions.values()) reject(reason);
    this.questions.clear();
  }

  /** Calls `ask` if it can listen for an answer, and resolves with the event that closes the question. The process stays alive for it. */
  closingOf(requestId: string, ask: () => void): Promise<Envelope> {
    const holding = setInterval(() => undefined, LONGEST_WAIT);
    return new Promise<Envelope>((resolve, reject) => {
      this.start(false);
      if (this.state !== 'attending') throw new RunfeedError('run_ended', 'This handle no longer listens to its run.');
      if (this.questions.has(requestId))
        throw new RunfeedError('invalid_request', `Question "${requestId}" is already open.`);
      ask();
      this.questions.set(requestId, { resolve, reject });
      this.round?.abort();
    }).finally(() => clearInterval(holding));
  }

  forget(requestId: string, reason: unknown): void {
    this.questions.get(requestId)?.reject(reason);
    this.questions.delete(requestId);
  }

  private async attend(): Promise<void> {
    if (this.timer?.hasRef()) this.timer = setInterval(() => undefined, LONGEST_WAIT);
    for (let first = true; this.state === 'attending'; first = false) {
      const { signal } = (this.round = new AbortController());
      try {
        await this.attendOnce(first, signal);
      } catch (error) {
        if (signal.aborted) continue;
        if (error instanceof RunfeedError && !error.temporary) return this.giveUp(error);
        await sleep(RETRY_PAUSE, undefined, { ref: false });
      }
    }
  }

  private async attendOnce(first: boolean, signal: AbortSignal): Promise<void> {
    const interval =
      this.idleTimeout === undefined ? RETRY_PAUSE : Math.min(LONGEST_WAIT, (this.idleTimeout ?? Infinity) / 4);
    const now = performance.now();
    const alive =
      this.idleTimeout !== null && now - Math.max(this.touchedAt, this.outbox.acknowledgedAt) > interval / 2;
    // The first round does not wait: it is there to learn the run's idle timeout.
    const attendance = { alive, questions: [...this.questions.keys()], wait: first ? 0 : interval, signal };
    const { status, idleTimeout, events } = await this.host.transport.attend(this.outbox.runId, attendance);
    if (alive) this.touchedAt = now;
    if (status) this.idleTimeout = idleTimeout ? idleTimeout * 1000 : null;
    for (const event of events) {
      const requestId = isObject(event.data) && !endingOf(event.type) ? String(event.data.request_id) : '';
      this.questions.get(requestId)?.resolve(event);
      this.questions.delete(requestId);
    }
    if (!status || status === 'running') return;
    const ended = new RunEndedError(
      this.outbox.runId,
      status,
      events.find(({ type }) => endingOf(type)),
    );
    this.outbox.heardOfEnding(ended);
    this.stop(ended);
  }

  private giveUp(error: RunfeedError): void {
    this.host.onError(error.at('Cannot listen to the run'), this.outbox.runId);
    this.stop(error);
  }
}
