// This module is one handle's part in the feed's `Channel`: whether it listens, and when its run needs a check.
// `KeepAlives`, `OpenQuestions` and `InboxFetcher` each add their part to a check, and take their part of the news.
import { endingOf, RunfeedError, type Envelope } from '#libs/events';
import type { SendQueue, FeedState } from '../delivery/send-queue.js';
import { AttemptEndedError, RunEndedError } from '../errors.js';
import { holdProcess } from '../platform.js';
import type { Inbox } from '../run/inbox.js';
import { sharedIfSafe, waitOnLoops } from '../workerd.js';
import { RECHECK_PAUSE, type RunUpdate } from './channel-transport.js';
import { Channel, type PendingCheck, type Watcher } from './channel.js';
import { InboxFetcher } from './inbox-fetcher.js';
import { KeepAlives } from './keep-alives.js';
import { OpenQuestions } from './open-questions.js';

/** A run that is over sooner than this is never listened to. */
const LISTEN_AFTER = 100;
/** After this long a check counts as lost. */
const CHECK_TIMEOUT = 10_000;

/**
 * Listens to a run for its agent: shows that the agent lives, hears of an ending by somebody else, of answers and of messages.
 * It is apart from the queue, so that a backlog never looks like death.
 */
export class RunWatcher implements Watcher {
  readonly runId: string;
  readonly tenant: string | undefined;
  readonly questions = new OpenQuestions(() => this.checkNow());
  private readonly keepAlives: KeepAlives;
  private readonly inbox: InboxFetcher;
  private readonly channel: Channel;

  /** How many reasons there are to listen. With none, the handle costs nothing. */
  private holds = 0;
  private isHeldForGood = false;
  private isStopped = false;
  /** Set if this process is the run's agent, which stays alive until the run ends. */
  private releaseProcess: (() => void) | undefined;

  private listensFrom = 0;
  private hasNotice = false;
  private checkedAt = 0;
  private notBefore = 0;

  constructor(
    private readonly queue: SendQueue,
    private readonly feed: FeedState,
    onTaken: (sequence: number) => void,
  ) {
    this.runId = queue.runId;
    this.tenant = queue.tenant;
    this.channel = sharedIfSafe(feed.channel, () => new Channel(feed.transport.channel, feed.channel.thread));
    this.keepAlives = new KeepAlives(queue, this.channel.thread);
    this.inbox = new InboxFetcher(this.runId, feed, {
      checkNow: () => this.checkNow(),
      wait: (arrival) => this.wait(arrival),
      onTaken,
    });
  }

  /** Listens until the run ends or the handle is detached. */
  start(keepProcessAlive: boolean): void {
    this.channel.loop.restartIfStalled();
    if (this.isHeldForGood || !this.canListen) return;
    this.isHeldForGood = true;
    this.hold();
    if (keepProcessAlive) this.releaseProcess = holdProcess();
  }

  /** Listens only while the work lasts. */
  async during<Result>(work: () => Promise<Result>): Promise<Result> {
    this.channel.loop.restartIfStalled();
    if (!this.canListen) return work();
    this.hold();
    try {
      return await work();
    } finally {
      if (--this.holds === 0) this.leave();
    }
  }

  /** Listens from here on, as `start` does. */
  openInbox(): Inbox {
    if (!this.inbox.isOpen) {
      this.start(false);
      if (!this.canListen && !this.isStopped) this.onStopped();
    }
    return this.inbox.open();
  }

  /** Throws if this handle could not hear the answer to such a question. */
  checkCanAsk(requestId: string): void {
    if (!this.canListen) throw new RunfeedError('run_ended', 'This handle no longer listens to its run.');
    if (this.questions.has(requestId))
      throw new RunfeedError('invalid_request', `Question "${requestId}" is already open.`);
  }

  /** Resolves with the event that closes the question. The process stays alive for it. */
  closingOf(requestId: string, stored: Promise<number | undefined>): Promise<Envelope> {
    const closing = this.questions.open(requestId, stored);
    return this.during(() => this.wait(closing));
  }

  stop(reason: unknown, hasRunEnded = reason instanceof RunEndedError): void {
    this.isStopped = true;
    this.leave();
    this.releaseProcess?.();
    this.questions.forgetAll(reason);
    this.inbox.stop(reason, hasRunEnded);
  }

  hasLasted(now: number): boolean {
    return now >= this.listensFrom;
  }

  isDue(now: number): boolean {
    if (now < this.notBefore) return false;
    // A stored write is a sign of life, and shows that the run has not ended. It says nothing of answers or messages.
    const writesSuffice = this.keepAlives.knowsRun && this.questions.isEmpty && !this.inbox.isOpen;
    const knownAt = writesSuffice ? Math.max(this.checkedAt, this.queue.acknowledgedAt) : this.checkedAt;
    return this.hasNotice || now - knownAt >= this.keepAlives.interval;
  }

  onNotice(): void {
    this.hasNotice = true;
    if (this.isListening) this.channel.hurry(this);
  }

  beginCheck(now: number): PendingCheck {
    const alive = this.keepAlives.isNeeded(now);
    const { settle: settleQuestions, ...askings } = this.questions.beginCheck();
    this.hasNotice = false;
    this.notBefore = now + CHECK_TIMEOUT;
    this.joinThread();
    const settle = (outcome: RunUpdate | RunfeedError): void => {
      this.notBefore = 0;
      this.inbox.endCheck();
      if (!this.isListening) return;
      if (outcome instanceof RunfeedError) return this.onFailure(outcome);
      this.checkedAt = now;
      if (alive && outcome.status) this.keepAlives.onRecorded(now);
      settleQuestions(outcome.events);
      this.onUpdate(outcome);
      if (this.hasNotice) this.onNotice();
    };
    return {
      runId: this.runId,
      attempt: this.queue.attempt,
      alive,
      ...askings,
      inbox: this.inbox.beginCheck(),
      settle,
    };
  }

  private readonly onStopped = (): void => this.stop(this.queue.stopped.signal.reason);

  private get canListen(): boolean {
    return !this.isStopped && !this.queue.stopped.signal.aborted && !this.feed.closed;
  }

  private get isListening(): boolean {
    return this.holds > 0 && !this.isStopped;
  }

  /** Gives false if the handle does not listen. */
  private checkNow(): boolean {
    if (!this.isListening) return false;
    this.listensFrom = 0;
    this.onNotice();
    return true;
  }

  /** Keeps the process alive until the result comes. */
  private wait<Result>(result: Promise<Result>): Promise<Result> {
    return waitOnLoops(result, [this.channel, this.queue]).finally(holdProcess());
  }

  private hold(): void {
    if (this.holds++ > 0) return;
    this.checkedAt = performance.now();
    this.listensFrom = this.checkedAt + LISTEN_AFTER;
    this.feed.watchers.add(this);
    this.queue.stopped.signal.addEventListener('abort', this.onStopped);
    this.channel.add(this);
    if (this.channel.thread.isRunning) return this.joinThread();
    // An agent may block right after its first write. A run that ends with that write needs no thread.
    const afterFirstWrite = (): void => void (this.releaseProcess && this.joinThread());
    queueMicrotask(() => void this.queue.settled().then(afterFirstWrite));
  }

  private leave(): void {
    this.feed.watchers.delete(this);
    this.queue.stopped.signal.removeEventListener('abort', this.onStopped);
    this.channel.remove(this);
    this.keepAlives.onLeft();
    if (this.channel !== this.feed.channel) this.channel.close();
  }

  private joinThread(): void {
    if (this.isListening) this.keepAlives.joinThread(this.releaseProcess !== undefined);
  }

  private onUpdate(update: RunUpdate): void {
    const { status, idleTimeout, events, inbox } = update;
    if (status === 'running') this.keepAlives.setIdleTimeout(idleTimeout);
    this.inbox.onUpdate(update);
    if (inbox instanceof RunfeedError) this.notBefore = performance.now() + RECHECK_PAUSE;
    if (this.inbox.wantsMore) this.hasNotice = true;
    if (!status || status === 'running') return;
    const ending = events.find(({ type }) => endingOf(type));
    const ended = new RunEndedError(this.runId, status, ending);
    this.queue.onEnded(ended);
    this.stop(ended);
  }

  private onFailure(error: RunfeedError): void {
    if (error.temporary) {
      this.hasNotice = true;
      this.notBefore = performance.now() + RECHECK_PAUSE;
      return;
    }
    if (error.code === 'attempt_ended') {
      this.checkedAt = performance.now();
      return this.queue.onEnded(new AttemptEndedError(this.runId, this.queue.attempt ?? 1, error));
    }
    this.feed.onError(error.at('Cannot listen to the run'), this.runId);
    this.stop(error);
  }
}
