// This module notices that the log was rolled back or replaced, and has restore-run.ts repair the runs concerned.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import pLimit from 'p-limit';
import { defer, EMPTY, retry, startWith, switchMap, timer, type Subscription } from 'rxjs';
import { messageOf, runFields, type RunKey } from '#libs/events';
import { RunLog, type LogRecord } from '#libs/log';
import { Logger } from '#libs/runtime';
import { selectHeads, selectLatestHeads, Store, type StoredHead } from '#libs/store';
import { logHasWrite, isBehind, restoreRun, type NeedsRestoring } from './restore-run.js';

/** A rollback takes the latest writes first, so this many of each stream tell whether there was one. */
const SAMPLE_SIZE = 20;
const RUNS_AT_ONCE = 1_000;
const CONCURRENCY = 4;
const RETRY_PAUSE = 1_000;

/** Notices a log that was wiped or restored from an older copy, and puts back the heads that Postgres has. */
@Injectable()
export class Restorer implements OnApplicationBootstrap, OnModuleDestroy {
  private watching: Subscription | undefined;
  private check: Promise<void> | undefined;

  constructor(
    private readonly logger: Logger,
    private readonly log: RunLog,
    private readonly store: Store,
  ) {}

  onApplicationBootstrap(): void {
    const checked = defer(() => this.ready()).pipe(
      retry({
        delay: (error) => {
          this.logger.warn({ error: messageOf(error) }, 'cannot compare the log with Postgres; will retry');
          return timer(RETRY_PAUSE);
        },
      }),
    );
    this.watching = this.log.connectivity
      .pipe(
        startWith(true),
        switchMap((connected) => {
          this.check = undefined;
          return connected ? checked : EMPTY;
        }),
      )
      .subscribe();
  }

  onModuleDestroy(): void {
    this.watching?.unsubscribe();
  }

  /** Resolves when the log has been compared with Postgres since the connection to it was last made. */
  ready(): Promise<void> {
    return (this.check ??= this.compare().catch((error: unknown) => {
      this.check = undefined;
      throw error;
    }));
  }

  /** For a record that contradicts Postgres. If it has left the log, another persister has seen to it. */
  resolve({ key, position, header }: LogRecord): Promise<void> {
    return this.restore(key, () => logHasWrite(this.log, key, position, header.write));
  }

  private async compare(): Promise<void> {
    await this.log.ensureStreams();
    const sample: StoredHead[] = [];
    for (let stream = 0; stream < this.log.streamCount; stream++) {
      sample.push(...(await selectLatestHeads(this.store, stream, this.log.streamCount, SAMPLE_SIZE)));
    }
    if (!(await Promise.all(sample.map((head) => isBehind(this.log, head)))).includes(true)) return;
    this.logger.error('the log is behind Postgres: it was wiped or restored from an older copy; putting heads back');
    // The sampled runs come last, so that a persister that dies halfway leaves the evidence to the next.
    const last = new Set(sample.map(({ run_id }) => run_id));
    for (const running of [true, false]) {
      for (
        let after: RunKey | undefined, heads;
        (heads = await selectHeads(this.store, running, after, RUNS_AT_ONCE)).length > 0;
      ) {
        await this.restoreBehind(heads.filter(({ run_id }) => !last.has(run_id)));
        after = heads.at(-1)!.run_id;
      }
    }
    await this.restoreBehind(sample);
    this.logger.info('the log continues where Postgres is');
  }

  private async restoreBehind(heads: StoredHead[]): Promise<void> {
    const behind: NeedsRestoring = (head, tail) => isBehind(this.log, head, tail);
    await pLimit(CONCURRENCY).map(heads, async (head) => {
      if (await isBehind(this.log, head)) await this.restore(head.run_id, behind);
    });
  }

  private async restore(key: RunKey, isNeeded: NeedsRestoring): Promise<void> {
    const events = await restoreRun(this.log, this.store, key, isNeeded);
    if (events) this.logger.error({ ...runFields(key), events }, 'events written to a rolled-back run were set aside');
  }
}
