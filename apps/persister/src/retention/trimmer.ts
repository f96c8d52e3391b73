// This module is the background job that drops old records from the log once both consumers have handled them, and
// applies the retention settings.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { defer, exhaustMap, interval, retry, timer, type Observable, type Subscription } from 'rxjs';
import { messageOf } from '#libs/events';
import { Services } from '#libs/runtime';
import { selectTrimLimits } from '#libs/store';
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
    private readonly services: Services,
    private readonly restorer: Restorer,
  ) {}

  onApplicationBootstrap(): void {
    const { settings, logger, health } = this.services;
    const shortestLife = Math.min(settings.replayWindow, settings.historyRetention ?? Infinity) * 1000;
    const period = Math.min(shortestLife / 4, LONGEST_INTERVAL);
    const pauseAfter = (error: unknown, failures: number): Observable<0> => {
      logger.warn({ error: messageOf(error) }, 'cannot trim the log; will retry');
      if (failures > 1) health.blocked(TASK, messageOf(error));
      return timer(Math.min(period, RETRY_PAUSE));
    };
    this.trimming = interval(period)
      .pipe(exhaustMap(() => defer(() => this.trim()).pipe(retry({ delay: pauseAfter }))))
      .subscribe(() => health.unblocked(TASK));
  }

  onModuleDestroy(): void {
    this.trimming?.unsubscribe();
  }

  private async trim(): Promise<void> {
    const { log, store, settings } = this.services;
    await this.restorer.ready();
    const cuts: number[] = [];
    for (let stream = 0; stream < log.streamCount; stream++) {
      const handled = await selectTrimLimits(store, stream);
      const cut = await log.trimming.findCut(stream, settings.replayWindow * 1000, handled);
      cuts.push(cut ?? 0);
    }
    await cutKeepingHeads(log, store, cuts);
    if (settings.logMaxBytes) await log.ensureStreams();
    if (settings.historyRetention) await this.expire(settings.historyRetention);
  }

  /** Stops when the next trim is due, so that a backlog of old runs cannot let the log fill. */
  private async expire(retention: number): Promise<void> {
    const { log, store } = this.services;
    const deadline = performance.now() + LONGEST_INTERVAL;
    for (let more = true; more && performance.now() < deadline && !this.trimming?.closed;) {
      more = await expireRuns(log, store, retention);
      more = (await forgetTombstones(log, store, retention)) || more;
    }
  }
}
