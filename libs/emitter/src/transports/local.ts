// This module gives the batches of a `Batcher` to local handlers, in a feed without a server.
import { checkAttempt, DEFAULT_TENANT, readInbox, readNews, type RunfeedError } from '#libs/events';
import {
  aborted,
  asOutcome,
  parsePage,
  updateOf,
  type ChannelTransport,
  type NoticeListener,
  type RunCheck,
  type RunUpdate,
} from '../channel/channel-transport.js';
import type { HandlerSet } from '../handlers.js';
import { LocalRun } from './local-run.js';
import {
  asRunfeedError,
  takeoverOf,
  type Acknowledgement,
  type Outcome,
  type OutcomeListener,
  type OutgoingBatch,
  type Takeover,
  type TakeoverRequest,
  type Transport,
} from './transport.js';

/** Characters that ended runs may hold. Each also counts for `RUN_OVERHEAD`. */
const MAX_ENDED = 16 * 1024 * 1024;
const RUN_OVERHEAD = 1024;

/** Stands in for the server in a feed that has only handlers, so that endings, questions and messages behave the same. */
export class LocalTransport implements Transport {
  readonly inProcess = true;
  private readonly runs = new Map<string, LocalRun>();
  /** The size of each ended run, oldest first. */
  private readonly ended = new Map<string, number>();
  private endedSize = 0;
  private readonly listeners = new Set<NoticeListener>();
  readonly channel: ChannelTransport = this;

  /** They see what a server would store, under its sequences. */
  constructor(
    private readonly handlers: HandlerSet,
    private readonly tenant: string = DEFAULT_TENANT,
  ) {}

  forTenant(tenant: string): Transport {
    return tenant === this.tenant ? this : new LocalTransport(this.handlers, tenant);
  }

  async send(batches: readonly OutgoingBatch[], onOutcome: OutcomeListener): Promise<void> {
    for (const [index, batch] of batches.entries()) {
      let outcome: Outcome;
      try {
        outcome = this.append(batch);
      } catch (cause) {
        outcome = asRunfeedError(cause);
      }
      onOutcome(index, outcome);
    }
  }

  async resume(request: TakeoverRequest): Promise<Takeover> {
    return takeoverOf(await this.runOf(request.runId).resume(request));
  }

  async check(checks: readonly RunCheck[]): Promise<(RunUpdate | RunfeedError)[]> {
    return Promise.all(checks.map((check) => this.checkOne(check).catch(asOutcome)));
  }

  /** Every run is watched, since a notice costs nothing here. */
  async listen(listener: NoticeListener, signal: AbortSignal): Promise<void> {
    this.listeners.add(listener);
    listener.onOpen((watch) => watch.forEach((runId) => listener.onNotice(runId)));
    await aborted(signal);
    this.listeners.delete(listener);
  }

  async close(): Promise<void> {
    this.runs.clear();
    await this.handlers.drained();
  }

  private async checkOne(check: RunCheck): Promise<RunUpdate> {
    const run = this.runs.get(check.runId);
    if (!run) return updateOf(undefined, []);
    const state = { ...run.state };
    checkAttempt(check.runId, state, check.attempt);
    const news = await readNews(state, check, run.read);
    const inbox = check.inbox === undefined ? undefined : parsePage(await readInbox(state, check.inbox, run.read));
    return { ...updateOf(state, news), inbox };
  }

  private append(batch: OutgoingBatch): Acknowledgement {
    const run = this.runOf(batch.runId);
    run.append(batch);
    if (run.state.status !== 'running') this.onEnded(batch.runId, run);
    return { last: run.state.sequence, ignored: 0 };
  }

  private runOf(runId: string): LocalRun {
    const run =
      this.runs.get(runId) ??
      new LocalRun(runId, (sequence, event, isNews) => {
        this.handlers.notify(sequence, event);
        if (isNews) for (const listener of this.listeners) listener.onNotice(runId);
      });
    this.runs.set(runId, run);
    return run;
  }

  /** An ended run is kept for a while, so that its agent hears of the ending and late events are refused. */
  private onEnded(runId: string, run: LocalRun): void {
    for (const [oldest, size] of this.ended) {
      if (this.endedSize <= MAX_ENDED) break;
      this.ended.delete(oldest);
      this.runs.delete(oldest);
      this.endedSize -= size;
    }
    const size = run.size + RUN_OVERHEAD;
    this.ended.set(runId, size);
    this.endedSize += size;
  }
}
