// This module is the background job that fails runs, or their attempts, that are past a time limit.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { exhaustMap, from, interval, lastValueFrom, mergeMap, Subscription } from 'rxjs';
import { draftFromJson, hasCode, idOf, messageOf, pauseOf, runFields, type ErrorInfo, type RunKey } from '#libs/events';
import { RunLog, type RunSnapshot } from '#libs/log';
import { Health, Logger, Metrics, Settings } from '#libs/runtime';
import { repairWaiting, selectDueRuns, selectOverdueRuns, selectPositions, selectReaperWork } from '#libs/store';
import { Store, type OverdueRun } from '#libs/store';
import { exceededLimit, type LimitContext } from './time-limits.js';
import { Uptime } from './uptime.js';
import { WaitingRuns } from './waiting-runs.js';

const INTERVAL = 1_000;
const LONGEST_LOG_GAP = 3_000;
const LONGEST_HEARTBEAT_GAP = 2_000;
const RUNS_AT_ONCE = 2_000;
/** Postgres is given this long to learn of a sign of life. Past that, the log is asked about each run that looks idle. */
const LONGEST_LAG = 10_000;
const CONCURRENCY = 32;
const TASK = 'ending overdue runs';

/** Fails runs whose agent has died or that have run too long. The log's compare-and-set lets only one reaper win. */
@Injectable()
export class Reaper implements OnApplicationBootstrap, OnModuleDestroy {
  private readonly work = new Subscription();
  private readonly logUptime = new Uptime(LONGEST_LOG_GAP);
  private readonly apiUptime = new Uptime(LONGEST_HEARTBEAT_GAP);
  /** The broker's clock at the log's last answer. */
  private now = 0;
  private reaped = 0;

  constructor(
    private readonly settings: Settings,
    private readonly logger: Logger,
    private readonly log: RunLog,
    private readonly store: Store,
    metrics: Metrics,
    private readonly health: Health,
    private readonly waitingRuns: WaitingRuns,
  ) {
    metrics.add({
      name: 'runfeed_runs_reaped_total',
      help: 'Runs failed for silence or for taking too long.',
      read: () => this.reaped,
    });
  }

  onApplicationBootstrap(): void {
    const every = (task: () => Promise<void>): Subscription => interval(INTERVAL).pipe(exhaustMap(task)).subscribe();
    this.work.add(this.log.connectivity.subscribe(() => this.logUptime.onBreak()));
    this.work.add(this.log.heartbeats.heard().subscribe(() => this.apiUptime.onSign()));
    this.work.add(every(() => this.probe()));
    this.work.add(every(() => this.sweep()));
  }

  onModuleDestroy(): void {
    this.work.unsubscribe();
  }

  private async probe(): Promise<void> {
    const [status] = await this.log.status().catch(() => []);
    if (!status) return this.logUptime.onBreak();
    this.now = status.now;
    this.logUptime.onSign();
  }

  private limitContext(): LimitContext | undefined {
    const { now, logUptime, apiUptime, settings } = this;
    if (!logUptime.isUp) return undefined;
    return { now, reachableFor: logUptime.seconds, api: apiUptime, defaultMaxDuration: settings.maxRunDuration };
  }

  private async sweep(): Promise<void> {
    const context = this.limitContext();
    if (!context) return;
    try {
      const runs = await this.findOverdue(context);
      await lastValueFrom(from(runs).pipe(mergeMap((run) => this.reap(run, context.now), CONCURRENCY)), {
        defaultValue: undefined,
      });
      this.health.unblocked(TASK);
    } catch (error) {
      // A log that refuses an ending refuses signs of life too.
      if (hasCode(error, 'log_full')) this.logUptime.onBreak();
      // A full log and a server that is away are reported by others, and for no longer than they last.
      if (!hasCode(error, 'unavailable') && !hasCode(error, 'log_full')) this.health.blocked(TASK, messageOf(error));
      if (!this.work.closed) this.logger.warn({ error: messageOf(error) }, 'cannot end overdue runs; will retry');
    }
  }

  private async findOverdue({ now, defaultMaxDuration }: LimitContext): Promise<OverdueRun[]> {
    // This is all that a deployment at rest pays each second.
    const { limited, due } = await selectReaperWork(this.store);
    const waiting = due && due.getTime() <= now ? await selectDueRuns(this.store, new Date(now), RUNS_AT_ONCE) : [];
    if (!limited) return waiting;
    const times = { now: new Date(now), storedThrough: new Date(await this.storedThrough(now)) };
    return [...waiting, ...(await selectOverdueRuns(this.store, times, defaultMaxDuration, RUNS_AT_ONCE))];
  }

  /** The time up to which Postgres has the log. A run is not silent merely because its later records are on their way. */
  private async storedThrough(now: number): Promise<number> {
    const [streams, marks] = await Promise.all([this.log.status(), selectPositions(this.store, 'persister')]);
    const times = streams.map(({ position }, stream) => {
      const mark = marks.get(stream) ?? { position: 0, time: 0 };
      return mark.position >= position ? now : mark.time;
    });
    return Math.max(Math.min(now, ...times), now - LONGEST_LAG);
  }

  private async reap({ run_id: key, began_at: began }: OverdueRun, now: number): Promise<void> {
    const head = await this.log.head(key);
    if (!head) return;
    const { state } = head.header;
    if (state.attempt) await repairWaiting(this.store, head);
    if (pauseOf(state)) {
      if (await this.waitingRuns.settle(head, now)) this.count(key, 'not_resumed');
      return;
    }
    const timeoutError = (run: RunSnapshot): ErrorInfo | undefined => {
      const context = this.limitContext();
      return context && exceededLimit(run, { began: began.getTime(), overHttp: head.header.http === 1 }, context);
    };
    const error = timeoutError({ ...head, state });
    if (!error) return;
    const type = error.code === 'idle_timeout' && state.options?.retry_window ? 'run.attempt_failed' : 'run.failed';
    const { ending } = await this.log.append(key, {
      events: [draftFromJson(idOf(key), { type, data: { error } })],
      guard: (run) => run !== undefined && timeoutError(run)?.code === error.code,
    });
    if (ending) this.count(key, error.code);
  }

  private count(key: RunKey, code: string | undefined): void {
    this.reaped++;
    this.logger.info({ ...runFields(key), code }, 'failed an overdue run');
  }
}
