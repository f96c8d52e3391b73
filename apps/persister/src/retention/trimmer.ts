// This module is the background job that drops old records from the log once both consumers have handled them, and
// applies the retention settings.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { defer, exhaustMap, interval, retry, timer, type Observable, type Subscription } from 'rxjs';
import { messageOf } from '#libs/events';
import { Health, Logger, Settings } from '#libs/runtime';
import { selectTrimLimits, Store } from '#libs/store';
import { RunLog } from '#libs/log';
import { cutKeepingHeads } from './save-heads.js';
import { expireRuns, forgetTombstones } from './purge-runs.js';
import { Restorer } from '../recovery/restorer.js';

const LONGEST_INTERVAL = 30_000;
const RETRY_PAUSE = 2_000;
const TASK = 'trimming the log';

/**
 * Drops from the log what is past the replay window and that no consumer still needs, and from everywhere what is past
 * the history retention. Any number may run at once.
 */
@Injectable()
export class Trimmer implements OnApplicationBootstrap, OnModuleDestroy {
  private trimming: Subscription | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly logger: Logger,
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly health: Health,
    private readonly restorer: Restorer,
  ) {}

  onApplicationBootstrap(): void {
    const shortestLife = Math.min(this.settings.replayWindow, this.settings.historyRetention ?? Infinity) * 1000;
    const period = Math.min(shortestLife / 4, LONGEST_INTERVAL);
    const pauseAfter = (error: unknown, failures: number): Observable<0> => {
      this.logger.warn({ error: messageOf(error) }, 'cannot trim the log; will retry');
      if (failures > 1) this.health.blocked(TASK, messageOf(error));
      return timer(Math.min(period, RETRY_PAUSE));
    };
    this.trimming = interval(period)
      .pipe(exhaustMap(() => defer(() => this.trim()).pipe(retry({ delay: pauseAfter }))))
      .subscribe(() => this.health.unblocked(TASK));
  }

  onModuleDestroy(): void {
    this.trimming?.unsubscribe();
  }

  private async trim(): Promise<void> {
    await this.restorer.ready();
    const cuts: number[] = [];
    for (let stream = 0; stream < this.log.streamCount; stream++) {
      const handled = await selectTrimLimits(this.store, stream);
      const cut = await this.log.trimming.findCut(stream, this.settings.replayWindow * 1000, handled);
      cuts.push(cut ?? 0);
    }
    await this.health.watch(TASK, cutKeepingHeads(this.log, this.store, cuts));
    if (this.settings.logMaxBytes) await this.log.ensureStreams();
    await this.expire(this.settings.historyRetention);
  }

  /** Stops when the next trim is due, so that a backlog of old runs cannot let the log fill. */
  private async expire(retention: number | undefined): Promise<void> {
    const deadline = performance.now() + LONGEST_INTERVAL;
    for (let more = true; more && performance.now() < deadline && !this.trimming?.closed;) {
      more = await this.health.watch(TASK, expireRuns(this.log, this.store, retention));
      more = (await this.health.watch(TASK, forgetTombstones(this.log, this.store, retention))) || more;
    }
  }
}
