// This module fills one handle's `InboxBuffer`: from the channel's checks while the run lasts, and by itself after that.
import { RunfeedError, type InboxCursor } from '#libs/events';
import type { FeedState } from '../delivery/send-queue.js';
import { unref, type Timer } from '../platform.js';
import { InboxBuffer, type Inbox, type InboxSource } from '../run/inbox.js';
import { asOutcome, RECHECK_PAUSE, type RunUpdate } from './channel-transport.js';

/** What the fetcher needs of a `RunWatcher`. */
export interface InboxWatcher extends Omit<InboxSource, 'check'> {
  /** Has the run checked at once. Gives false if the handle does not listen. */
  checkNow(): boolean;
}

export class InboxFetcher {
  /** Whether the agent has asked for its inbox. */
  isOpen = false;
  /** It is filled whenever the handle listens, so that an agent's first `take()` has what was sent before. */
  private readonly buffer: InboxBuffer;
  /** Set once the run has ended. Messages from before that may be yet to be fetched. */
  private isDraining = false;
  private drainTimer: Timer | undefined;
  /** Those who wait for the next check to be over, and for the one under way. */
  private readonly awaitingNextCheck: (() => void)[] = [];
  private readonly awaitingThisCheck: (() => void)[] = [];

  constructor(
    private readonly runId: string,
    private readonly feed: FeedState,
    private readonly watcher: InboxWatcher,
  ) {
    this.buffer = new InboxBuffer({ ...watcher, check: () => this.fetch() });
  }

  /** Whether the log holds more messages, and the buffer has room for them. */
  get wantsMore(): boolean {
    return this.buffer.isBehind && this.buffer.cursor !== undefined;
  }

  open(): Inbox {
    if (this.isOpen) return this.buffer;
    this.isOpen = true;
    // Tells readers that this agent reports what it takes, so that they may call the rest unread.
    this.watcher.onTaken(0);
    void this.fetch();
    return this.buffer;
  }

  /** Gives where the check should read. */
  beginCheck(): InboxCursor | undefined {
    this.awaitingThisCheck.push(...this.awaitingNextCheck.splice(0));
    return this.buffer.cursor;
  }

  /** Also for a check that failed. */
  endCheck(): void {
    for (const wake of this.awaitingThisCheck.splice(0)) wake();
  }

  onUpdate({ status, inbox }: RunUpdate): void {
    if (!inbox) return;
    this.buffer.add(inbox);
    if (status && status !== 'running' && !this.buffer.isBehind) this.buffer.end();
  }

  stop(reason: unknown, hasRunEnded: boolean): void {
    for (const wake of [...this.awaitingThisCheck.splice(0), ...this.awaitingNextCheck.splice(0)]) wake();
    if (this.isDraining) return;
    this.isDraining = hasRunEnded;
    if (!this.isDraining) this.buffer.end(faultIn(reason));
    else if (this.isOpen) void this.drain();
  }

  private fetch(): Promise<void> {
    if (this.isDraining) return this.drain();
    if (!this.watcher.checkNow()) return Promise.resolve();
    return new Promise((resolve) => this.awaitingNextCheck.push(resolve));
  }

  /** The channel has let go of a run that ended, so its last messages are fetched apart, as the buffer has room. */
  private async drain(): Promise<void> {
    while (this.buffer.cursor !== undefined) {
      if (this.feed.closed) return this.buffer.end();
      const check = { runId: this.runId, alive: false, questions: [], inbox: this.buffer.cursor };
      const [update] = await this.feed.transport.channel.check([check], false).catch((error) => [asOutcome(error)]);
      const page = update instanceof RunfeedError ? update : update?.inbox;
      if (page instanceof RunfeedError && page.temporary) {
        clearTimeout(this.drainTimer);
        return unref((this.drainTimer = setTimeout(() => void this.drain(), RECHECK_PAUSE)));
      }
      if (page instanceof RunfeedError || !page) return this.buffer.end(faultIn(page));
      this.buffer.add(page);
      if (!page.more) this.buffer.end();
    }
  }
}

/** An inbox just ends with its run, its feed or its handle. Any other reason is one that its reader must hear of. */
function faultIn(reason: unknown): RunfeedError | undefined {
  if (!(reason instanceof RunfeedError) || reason.temporary) return undefined;
  return reason.code === 'run_ended' || reason.code === 'feed_closed' ? undefined : reason;
}
