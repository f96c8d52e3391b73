/** Keeps the usage of the tenants that have limits, and shares it with the other instances through Postgres. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, type BeforeApplicationShutdown } from '@nestjs/common';
import { hasCode, messageOf } from '#libs/events';
import { Logger, TenantDirectory } from '#libs/runtime';
import { reportUsage, Store } from '#libs/store';
import { STALE_AFTER, startOf, TenantUsage, today } from './tenant-usage.js';

const REPORT_INTERVAL = 250;
/** How many milliseconds a request, or a shutdown, waits for Postgres. */
const LONGEST_WAIT = 500;

/** One statement reports all tenants that were active since the last. While Postgres is down, an instance counts alone. */
@Injectable()
export class UsageLedger implements BeforeApplicationShutdown {
  private readonly usages = new Map<string, TenantUsage>();
  private readonly active = new Set<TenantUsage>();
  private timer: NodeJS.Timeout | undefined;
  private latest: Promise<void> = Promise.resolve();
  private next: Promise<void> | undefined;
  private isAnswering = true;
  private closed = false;

  constructor(
    private readonly tenants: TenantDirectory,
    private readonly store: Store,
    private readonly logger: Logger,
  ) {}

  /** Nothing for a tenant without limits. */
  of(tenant: string): TenantUsage | undefined {
    const limits = this.tenants.get(tenant)?.limits;
    if ((limits?.requests_per_second ?? limits?.bytes_per_day ?? limits?.running_runs) == null) {
      this.usages.delete(tenant);
      return undefined;
    }
    const usage = this.usages.get(tenant) ?? new TenantUsage(tenant, limits!);
    usage.limits = limits!;
    this.usages.set(tenant, usage);
    this.reportSoon(usage);
    return usage;
  }

  /** Pending while the totals of a tenant that has been quiet here are fetched. */
  refresh(usage: TenantUsage): Promise<void> | undefined {
    return this.isAnswering && performance.now() - usage.heardAt > STALE_AFTER ? this.reportNow() : undefined;
  }

  async beforeApplicationShutdown(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    if (this.usages.size > 0) await this.reportNow();
  }

  private reportSoon(usage: TenantUsage): void {
    this.active.add(usage);
    if (this.closed) return;
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      void this.enqueueReport();
    }, REPORT_INTERVAL).unref();
  }

  private async reportNow(): Promise<void> {
    const isLate = await Promise.race([this.enqueueReport(), sleep(LONGEST_WAIT, true, { ref: false })]);
    if (isLate) this.isAnswering = false;
  }

  /** All who ask while a report is under way share the next. */
  private enqueueReport(): Promise<void> {
    return (this.next ??= this.latest =
      this.latest.then(() => {
        this.next = undefined;
        return this.report();
      }));
  }

  private async report(): Promise<void> {
    const sent = new Map([...this.active].map((usage) => [usage.tenant, { usage, report: usage.report() }]));
    this.active.clear();
    if (sent.size === 0) return;
    try {
      const reports = [...sent.values()].map(({ report }) => report);
      for (const totals of await reportUsage(this.store, startOf(today()), reports)) {
        const { usage, report } = sent.get(totals.tenant)!;
        usage.settle(report, totals);
      }
      this.isAnswering = true;
    } catch (error) {
      if (this.isAnswering && !hasCode(error, 'unavailable'))
        this.logger.error({ error: messageOf(error) }, "cannot store tenants' usage; will retry");
      this.isAnswering = false;
      for (const { usage } of sent.values()) this.reportSoon(usage);
    }
  }
}
