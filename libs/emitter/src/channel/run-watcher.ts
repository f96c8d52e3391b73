// This module is one handle's part in the feed's `Channel`: when its run needs a check, and what the news means.
import { endingOf, isObject, RunfeedError, type Envelope } from '#libs/events';
import { waitOnLoops } from '../delivery/background-loop.js';
import type { SendQueue, FeedState } from '../delivery/send-queue.js';
import { RunEndedError } from '../errors.js';
import { dropsWorkAfterRequest, unref, type Timer } from '../platform.js';
import { InboxBuffer, type Inbox } from '../run/inbox.js';
import { asOutcome, type RunUpdate } from './channel-transport.js';
import { Channel, type PendingCheck, type Watcher } from './channel.js';

/** A run that is over sooner than this is never listened to. */
const LISTEN_AFTER = 100;
const LONGEST_INTERVAL = 5_000;
const RETRY_PAUSE = 500;
/** After this long a check counts as lost, as when workerd has dropped it. */
const CHECK_TIMEOUT = 10_000;

/** One asking of a question. A request id may be used again, so only this object tells askings apart. */
interface Asking {
  /** Where it was stored. Until that is known, what the log says of the request id is about an earlier asking. */
  sequence?: number;
  resolve(closing: Envelope): void;
  reject(reason: unknown): void;
}

/**
 * Listens to a run for its agent: shows that the agent lives, hears of an ending by somebody else, of answers and of messages.
 * It is apart from the queue, so that a backlog never looks like death.
 */
export class RunWatcher implements Watcher {
  readonly runId: string;
  private readonly channel: Channel;
  private readonly questions = new Map<string, Asking>();
  /** How many reasons there are to listen. With none, the handle costs nothing. */
  private holds = 0;
  private isHeldForGood = false;
  private isStopped = false;
  private processTimer: Timer | undefined;
  /** Milliseconds; null if the run has none, and absent until the run is known. */
  private idleTimeout: number | null | undefined;
  private isInThread = false;
  private listensFrom = 0;
  private hasNotice = false;
  private checkedAt = 0;
  private keptAliveAt = 0;
  private notBefore = 0;
  /** It is filled whenever the handle listens, so that an agent's first `take()` has what was sent before. */
  private readonly inbox: InboxBuffer;
  private isInboxOpen = false;
  /** Set once the run has ended. Messages from before that may be yet to be fetched. */
  private isDraining = false;
  private drainTimer: Timer | undefined;
  /** Those who wait for the next check to be over, and for the one under way. */
  private awaitingNextCheck: (() => void)[] = [];
  private awaitingThisCheck: (() => void)[] = [];
  private readonly onStopped = (): void => this.stop(this.queue.stopped.signal.reason);

  constructor(
    private readonly queue: SendQueue,
    private readonly feed: FeedState,
    onTaken: (sequence: number) => void,
  ) {
    this.inbox = new InboxBuffer({ check: () => this.checkInbox(), wait: (arrival) => this.wait(arrival), onTaken });
    this.runId = queue.runId;
    // On workerd a connection belongs to one incoming request, so handles cannot share one.
    this.channel = dropsWorkAfterRequest ? new Channel(feed.transport.channel) : feed.channel;
  }

  /** Listens until the run ends or the handle is detached. */
  start(keepProcessAlive: boolean): void {
    this.channel.loop.restartIfStalled();
    if (this.isHeldForGood || !this.canListen) return;
    this.isHeldForGood = true;
    this.hold();
    if (keepProcessAlive) this.processTimer = setInterval(() => undefined, LONGEST_INTERVAL);
  }

  /** Listens from here on, as `start` does. */
  openInbox(): Inbox {
    if (this.isInboxOpen) return this.inbox;
    this.start(false);
    if (!this.canListen && !this.isStopped) this.onStopped();
    this.isInboxOpen = true;
    void this.checkInbox();
    return this.inbox;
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

  stop(reason: unknown, hasRunEnded = reason instanceof RunEndedError): void {
    this.isStopped = true;
    this.leave();
    clearInterval(this.processTimer);
    for (const { reject } of this.questions.values()) reject(reason);
    this.questions.clear();
    for (const wake of [...this.awaitingThisCheck.splice(0), ...this.awaitingNextCheck.splice(0)]) wake();
    if (this.isDraining) return;
    this.isDraining = hasRunEnded;
    if (!this.isDraining) this.inbox.end(faultIn(reason));
    else if (this.isInboxOpen) void this.drainInbox();
  }

  /** Calls `ask` if it can listen for an answer, and resolves with the event that closes the question. The process stays alive for it. */
  async closingOf(requestId: string, ask: () => void): Promise<Envelope> {
    if (!this.canListen) throw new RunfeedError('run_ended', 'This handle no longer listens to its run.');
    if (this.questions.has(requestId))
      throw new RunfeedError('invalid_request', `Question "${requestId}" is already open.`);
    ask();
    const closing = new Promise<Envelope>((resolve, reject) => {
      const asking: Asking = { resolve, reject };
      this.questions.set(requestId, asking);
      void this.queue.stored().then((sequence) => {
        asking.sequence = sequence;
        this.listensFrom = 0;
        this.onNotice();
      });
    });
    return this.during(() => this.wait(closing));
  }

  askedSequence(requestId: string): number | undefined {
    return this.questions.get(requestId)?.sequence;
  }

  forget(requestId: string, reason: unknown): void {
    this.questions.get(requestId)?.reject(reason);
    this.questions.delete(requestId);
  }

  hasLasted(now: number): boolean {
    return now >= this.listensFrom;
  }

  isDue(now: number): boolean {
    if (now < this.notBefore) return false;
    // A stored write is a sign of life, and shows that the run has not ended. It says nothing of answers or messages.
    const writesSuffice = this.idleTimeout !== undefined && this.questions.size === 0 && !this.isInboxOpen;
    const knownAt = writesSuffice ? Math.max(this.checkedAt, this.queue.acknowledgedAt) : this.checkedAt;
    return this.hasNotice || now - knownAt >= this.interval;
  }

  onNotice(): void {
    this.hasNotice = true;
    if (this.isListening) this.channel.hurry(this);
  }

  beginCheck(now: number): PendingCheck {
    const askings = new Map([...this.questions].filter(([, { sequence }]) => sequence !== undefined));
    const quietFor = now - Math.max(this.keptAliveAt, this.queue.acknowledgedAt);
    const alive = this.idleTimeout !== null && quietFor > this.interval / 2;
    this.hasNotice = false;
    this.notBefore = now + CHECK_TIMEOUT;
    this.joinThread();
    this.awaitingThisCheck.push(...this.awaitingNextCheck.splice(0));
    const settle = (outcome: RunUpdate | RunfeedError): void => {
      this.notBefore = 0;
      for (const wake of this.awaitingThisCheck.splice(0)) wake();
      if (!this.isListening) return;
      if (outcome instanceof RunfeedError) return this.onFailure(outcome);
      this.checkedAt = now;
      if (alive && outcome.status) this.keptAliveAt = now;
      this.onUpdate(outcome, askings);
      if (this.hasNotice) this.onNotice();
    };
    const asked = askings.size > 0 ? Array.from(askings.values(), ({ sequence }) => sequence!) : undefined;
    return { runId: this.runId, alive, questions: [...askings.keys()], asked, inbox: this.inbox.cursor, settle };
  }

  /** Keeps the process alive until the result comes. */
  private wait<Result>(result: Promise<Result>): Promise<Result> {
    const processTimer = setInterval(() => undefined, LONGEST_INTERVAL);
    return waitOnLoops(result, [this.channel, this.queue]).finally(() => clearInterval(processTimer));
  }

  private checkInbox(): Promise<void> {
    if (this.isDraining) return this.drainInbox();
    if (!this.isListening) return Promise.resolve();
    this.listensFrom = 0;
    this.onNotice();
    return new Promise((resolve) => this.awaitingNextCheck.push(resolve));
  }

  /** The channel has let go of a run that ended, so its last messages are fetched apart, as the buffer has room. */
  private async drainInbox(): Promise<void> {
    while (this.inbox.cursor !== undefined) {
      if (this.feed.closed) return this.inbox.end();
      const check = { runId: this.runId, alive: false, questions: [], inbox: this.inbox.cursor };
      const [update] = await this.feed.transport.channel.check([check], false).catch((error) => [asOutcome(error)]);
      const page = update instanceof RunfeedError ? update : update?.inbox;
      if (page instanceof RunfeedError && page.temporary) {
        clearTimeout(this.drainTimer);
        return unref((this.drainTimer = setTimeout(() => void this.drainInbox(), RETRY_PAUSE)));
      }
      if (page instanceof RunfeedError || !page) return this.inbox.end(faultIn(page));
      this.inbox.add(page);
      if (!page.more) this.inbox.end();
    }
  }

  private get canListen(): boolean {
    return !this.isStopped && !this.queue.stopped.signal.aborted && !this.feed.closed;
  }

  private get isListening(): boolean {
    return this.holds > 0 && !this.isStopped;
  }

  private get interval(): number {
    if (this.idleTimeout === undefined) return RETRY_PAUSE;
    return Math.min(LONGEST_INTERVAL, (this.idleTimeout ?? Infinity) / 4);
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
    const afterFirstWrite = (): void => void (this.processTimer !== undefined && this.joinThread());
    queueMicrotask(() => void this.queue.settled().then(afterFirstWrite));
  }

  private leave(): void {
    this.feed.watchers.delete(this);
    this.queue.stopped.signal.removeEventListener('abort', this.onStopped);
    this.channel.remove(this);
    this.isInThread = false;
    if (this.channel !== this.feed.channel) void this.channel.close();
  }

  private joinThread(): void {
    const isKnown = this.idleTimeout !== undefined;
    const mayTimeOut = isKnown
      ? this.idleTimeout !== null
      : this.processTimer !== undefined || this.channel.thread.isRunning;
    if (this.isInThread || !mayTimeOut || !this.isListening || this.queue.hasEnding) return;
    this.isInThread = true;
    this.channel.thread.add(this.runId, isKnown ? this.interval : null);
  }

  private onUpdate({ status, idleTimeout, events, inbox }: RunUpdate, askings: Map<string, Asking>): void {
    const timeout = idleTimeout ? idleTimeout * 1000 : null;
    if (status === 'running' && timeout !== this.idleTimeout) {
      this.idleTimeout = timeout;
      this.isInThread = false;
      if (timeout === null) this.channel.thread.remove(this.runId);
      else this.joinThread();
    }
    for (const event of events) {
      const requestId = isObject(event.data) && !endingOf(event.type) ? String(event.data.request_id) : '';
      const asking = askings.get(requestId);
      asking?.resolve(event);
      if (asking === this.questions.get(requestId)) this.questions.delete(requestId);
    }
    if (inbox) this.inbox.add(inbox);
    if (inbox instanceof RunfeedError) this.notBefore = performance.now() + RETRY_PAUSE;
    if (this.inbox.isBehind && this.inbox.cursor !== undefined) this.hasNotice = true;
    if (!status || status === 'running') return;
    if (inbox && !this.inbox.isBehind) this.inbox.end();
    const ending = events.find(({ type }) => endingOf(type));
    const ended = new RunEndedError(this.runId, status, ending);
    this.queue.onRunEnded(ended);
    this.stop(ended);
  }

  private onFailure(error: RunfeedError): void {
    if (error.temporary) {
      this.hasNotice = true;
      this.notBefore = performance.now() + RETRY_PAUSE;
      return;
    }
    this.feed.onError(error.at('Cannot listen to the run'), this.runId);
    this.stop(error);
  }
}

/** An inbox just ends with its run, its feed or its handle. Any other reason is one that its reader must hear of. */
function faultIn(reason: unknown): RunfeedError | undefined {
  if (!(reason instanceof RunfeedError) || reason.temporary) return undefined;
  return reason.code === 'run_ended' || reason.code === 'feed_closed' ? undefined : reason;
}
