// This module is a feed's channel for the liveness, endings and answers of one tenant's runs. It checks a run when a
// notice names it or when it has been quiet for a while, many runs to a request. A run that is writing costs nothing.
import { LIMITS, type RunfeedError } from '#libs/events';
import { unref, type Timer } from '../platform.js';
import { BackgroundLoop } from '../workerd.js';
import { asOutcome, type ChannelTransport, type RunCheck, type RunUpdate } from './channel-transport.js';
import type { TenantRun } from '../tenants.js';
import type { KeepAliveThread } from './keep-alive-thread.js';
import { Notices } from './notices.js';

const TICK = 100;
/** How long the stream of notices waits for another run. */
const LINGER = 2_000;
const MAX_REQUESTS = 4;

export interface PendingCheck extends RunCheck {
  /** It does not throw. */
  settle(outcome: RunUpdate | RunfeedError): void;
}

/** What the channel needs of a `RunWatcher`. */
export interface Watcher extends TenantRun {
  /** False for a run so young that it may be over before listening pays. */
  hasLasted(now: number): boolean;
  isDue(now: number): boolean;
  onNotice(): void;
  beginCheck(now: number): PendingCheck;
}

export class Channel {
  readonly loop = new BackgroundLoop(async (isCurrent) => void (isCurrent() && this.startTicking()));
  private readonly watchers = new Map<string, Set<Watcher>>();
  /** Those that should not wait for the next tick. */
  private readonly urgent = new Set<Watcher>();
  private readonly notices: Notices;
  private requests = new Set<object>();
  private timer: Timer | undefined;
  private lastUsedAt = 0;

  constructor(
    private readonly transport: ChannelTransport,
    readonly thread: KeepAliveThread,
  ) {
    this.notices = new Notices(transport, (runId) => this.watchers.get(runId)?.forEach((one) => one.onNotice()));
  }

  add(watcher: Watcher): void {
    this.watchers.set(watcher.runId, (this.watchers.get(watcher.runId) ?? new Set<Watcher>()).add(watcher));
    if (!this.loop.isRunning) this.loop.start();
  }

  remove(watcher: Watcher): void {
    const ofRun = this.watchers.get(watcher.runId);
    this.urgent.delete(watcher);
    if (!ofRun?.delete(watcher) || ofRun.size > 0) return;
    this.watchers.delete(watcher.runId);
    this.notices.unwatch(watcher.runId);
    this.thread.remove(watcher);
  }

  /** Checks the run at once if it is due, together with others of the same moment. */
  hurry(watcher: Watcher): void {
    if (this.urgent.size === 0) queueMicrotask(() => this.serveUrgent());
    this.urgent.add(watcher);
  }

  /** It starts again with the next watcher. */
  close(): void {
    this.loop.stop();
    clearInterval(this.timer);
    this.notices.close();
  }

  /** On workerd this may follow a start whose timer and requests were dropped. */
  private startTicking(): void {
    clearInterval(this.timer);
    this.notices.close();
    this.requests = new Set();
    this.lastUsedAt = performance.now();
    unref((this.timer = setInterval(() => this.tick(), TICK)));
  }

  private tick(): void {
    const now = performance.now();
    this.thread.beat();
    if (this.watchers.size > 0) this.lastUsedAt = now;
    else if (now - this.lastUsedAt > LINGER) return this.close();
    const all: Watcher[] = [];
    for (const ofRun of this.watchers.values()) all.push(...ofRun);
    this.serve(all);
  }

  private serveUrgent(): void {
    if (this.requests.size >= MAX_REQUESTS || !this.loop.isRunning) return;
    const urgent = [...this.urgent];
    this.urgent.clear();
    this.serve(urgent);
  }

  private serve(watchers: Watcher[]): void {
    const now = performance.now();
    const lasting = watchers.filter((watcher) => watcher.hasLasted(now));
    for (const { runId } of lasting) this.notices.watch(runId);
    this.notices.sync();
    const due = lasting.filter((watcher) => watcher.isDue(now));
    while (due.length > 0 && this.requests.size < MAX_REQUESTS)
      void this.check(due.splice(0, LIMITS.channelRuns).map((watcher) => watcher.beginCheck(now)));
    for (const watcher of due) this.urgent.add(watcher);
  }

  private async check(checks: PendingCheck[]): Promise<void> {
    const { requests } = this;
    requests.add(checks);
    const outcomes = await this.transport.check(checks, true).catch((cause: unknown) => {
      const error = asOutcome(cause);
      return checks.map(() => error);
    });
    requests.delete(checks);
    checks.forEach((check, index) => check.settle(outcomes[index]!));
    if (this.urgent.size > 0) this.serveUrgent();
  }
}
