// This module is the background job that erases runs by label, and tenants.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { exhaustMap, interval, type Subscription } from 'rxjs';
import { hasCode, messageOf } from '#libs/events';
import { RunLog } from '#libs/log';
import { Health, Logger } from '#libs/runtime';
import { hasErasures, selectErasingTenants, selectErasures, Store, tryWithLease } from '#libs/store';
import { Restorer } from '../recovery/restorer.js';
import { eraseByLabels } from './erase-runs.js';
import { TenantErasure } from './tenant-erasure.js';

const INTERVAL = 1_000;
const ERASURES_AT_ONCE = 100;
const TASK = 'erasing runs';

/** Any number may run at once. They take turns, only to save work. */
@Injectable()
export class Eraser implements OnApplicationBootstrap, OnModuleDestroy {
  private erasing: Subscription | undefined;
  private tenants = new Map<string, TenantErasure>();
  private failing = false;

  constructor(
    private readonly logger: Logger,
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly health: Health,
    private readonly restorer: Restorer,
  ) {}

  onApplicationBootstrap(): void {
    this.erasing = interval(INTERVAL)
      .pipe(exhaustMap(() => this.tryToErase()))
      .subscribe();
  }

  onModuleDestroy(): void {
    this.erasing?.unsubscribe();
  }

  private async tryToErase(): Promise<void> {
    const { store } = this;
    try {
      if (await hasErasures(store)) await tryWithLease(store, `erasing ${this.log.names.root}`, () => this.stepEach());
      else this.tenants.clear();
      this.failing = false;
      this.health.unblocked(TASK);
    } catch (error) {
      // A server that is away is reported by others.
      if (this.erasing?.closed || hasCode(error, 'unavailable')) return;
      if (this.failing) this.health.blocked(TASK, messageOf(error));
      else this.logger.warn({ error: messageOf(error) }, 'cannot erase runs; will retry');
      this.failing = true;
    }
  }

  /** Each erasure gets one step, so neither a large nor a failing one holds up the others. */
  private async stepEach(): Promise<void> {
    const { log, store } = this;
    await this.restorer.ready();
    const ids = await selectErasingTenants(store, ERASURES_AT_ONCE);
    this.tenants = new Map(ids.map((id) => [id, this.tenants.get(id) ?? new TenantErasure(log, store, id)]));
    const steps = [
      ...(await selectErasures(store, ERASURES_AT_ONCE)).map((erasure) => () => eraseByLabels(log, store, erasure)),
      ...[...this.tenants.values()].map((erasure) => () => erasure.step()),
    ];
    const failures: unknown[] = [];
    for (const step of steps) if (!this.erasing?.closed) await step().catch((error: unknown) => failures.push(error));
    if (failures.length > 0) throw failures[0];
  }
}
