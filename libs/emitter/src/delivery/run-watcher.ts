// This module long-polls the server for one run, which is how answers and cancels reach the agent.
import { endingOf, isObject, RunfeedError, type Envelope } from '#libs/events';
import { RunEndedError } from '../errors.js';
import { unref, type Timer } from '../platform.js';
import { BackgroundLoop, waitOnLoops } from './background-loop.js';
import type { SendQueue, FeedState } from './send-queue.js';

/** A run that is over sooner than this is never polled. */
const FIRST_POLL_AFTER = 100;
const LONGEST_WAIT = 5_000;
const RETRY_PAUSE = 500;

interface Listener {
  resolve(closing: Envelope): void;
  reject(reason: unknown): void;
}

/**
 * Listens to a run for its agent: shows that the agent lives, hears of an ending by somebody else, and of answers.
 * It is apart from the queue, so that a backlog never looks like death.
 */
export class RunWatcher {
  readonly loop = new BackgroundLoop((isCurrent) => this.watch(isCurrent));
  private readonly questions = new Map<string, Listener>();
  private state: 'idle' | 'watching' | 'stopped' = 'idle';
  private currentPoll: AbortController | undefined;
  private timer: Timer | undefined;
  private keepAlive: Timer | undefined;
  /** Milliseconds; null if the run has none, and absent until the run is known. */
  private idleTimeout: number | null | undefined;
  private keptAliveAt = 0;

  constructor(
    private readonly queue: SendQueue,
    private readonly feed: FeedState,
  ) {}

  /** Starts polling, unless it has started or the run is over. */
  start(keepProcessAlive: boolean): void {
    this.loop.restartIfStalled();
    if (this.state !== 'idle' || this.queue.stopped.signal.aborted || this.feed.closed) return;
    this.state = 'watching';
    this.feed.watchers.add(this);
    this.queue.stopped.signal.addEventListener('abort', () => this.stop(this.queue.stopped.signal.reason));
    this.loop.start();
    if (keepProcessAlive) this.keepAlive = setInterval(() => undefined, LONGEST_WAIT);
  }

  stop(reason: unknown): void {
    this.state = 'stopped';
    this.feed.watchers.delete(this);
    this.loop.stop();
    clearTimeout(this.timer);
    clearInterval(this.keepAlive);
    this.currentPoll?.abort();
    for (const { reject } of this.questions.values()) reject(reason);
    this.questions.clear();
  }

  /** Calls `ask` if it can listen for an answer, and resolves with the event that closes the question. The process stays alive for it. */
  closingOf(requestId: string, ask: () => void): Promise<Envelope> {
    const keepAlive = setInterval(() => undefined, LONGEST_WAIT);
    const closing = new Promise<Envelope>((resolve, reject) => {
      this.start(false);
      if (this.state !== 'watching') throw new RunfeedError('run_ended', 'This handle no longer listens to its run.');
      if (this.questions.has(requestId))
        throw new RunfeedError('invalid_request', `Question "${requestId}" is already open.`);
      ask();
      this.questions.set(requestId, { resolve, reject });
      this.currentPoll?.abort();
    });
    return waitOnLoops(closing, [this, this.queue]).finally(() => clearInterval(keepAlive));
  }

  forget(requestId: string, reason: unknown): void {
    this.questions.get(requestId)?.reject(reason);
    this.questions.delete(requestId);
  }

  private async watch(isCurrent: () => boolean): Promise<void> {
    if (isCurrent()) await this.pause(FIRST_POLL_AFTER);
    for (let first = true; isCurrent(); first = false) {
      const { signal } = (this.currentPoll = new AbortController());
      try {
        await this.pollOnce(first, signal);
      } catch (error) {
        if (signal.aborted || !isCurrent()) continue;
        if (error instanceof RunfeedError && !error.temporary) return this.giveUp(error);
        await this.pause(RETRY_PAUSE);
      }
    }
  }

  private async pollOnce(first: boolean, signal: AbortSignal): Promise<void> {
    const interval =
      this.idleTimeout === undefined ? RETRY_PAUSE : Math.min(LONGEST_WAIT, (this.idleTimeout ?? Infinity) / 4);
    const now = performance.now();
    const alive =
      this.idleTimeout !== null && now - Math.max(this.keptAliveAt, this.queue.acknowledgedAt) > interval / 2;
    // The first poll does not wait: it is there to learn the run's idle timeout.
    const request = { alive, questions: [...this.questions.keys()], wait: first ? 0 : interval, signal };
    const { status, idleTimeout, events } = await this.feed.transport.poll(this.queue.runId, request);
    if (alive) this.keptAliveAt = now;
    if (status) this.idleTimeout = idleTimeout ? idleTimeout * 1000 : null;
    for (const event of events) {
      const requestId = isObject(event.data) && !endingOf(event.type) ? String(event.data.request_id) : '';
      this.questions.get(requestId)?.resolve(event);
      this.questions.delete(requestId);
    }
    if (!status || status === 'running') return;
    const ended = new RunEndedError(
      this.queue.runId,
      status,
      events.find(({ type }) => endingOf(type)),
    );
    this.queue.onRunEnded(ended);
    this.stop(ended);
  }

  /** Never resolves if the watcher is stopped meanwhile. */
  private pause(milliseconds: number): Promise<void> {
    return new Promise((resolve) => unref((this.timer = setTimeout(resolve, milliseconds))));
  }

  private giveUp(error: RunfeedError): void {
    this.feed.onError(error.at('Cannot listen to the run'), this.queue.runId);
    this.stop(error);
  }
}
