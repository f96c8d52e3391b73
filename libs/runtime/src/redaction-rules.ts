// This module gives the log each tenant's redaction rules: those of RUNFEED_REDACT, and its own.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, runFields, tenantOf } from '#libs/events';
import type { LogRecord, RunLog } from '#libs/log';
import { Redactor } from '#libs/redaction';
import type { TenantSettings } from '#libs/store';
import type { Logger } from './monitoring/logger.js';
import type { TenantDirectory } from './tenant-directory.js';

/** The log's mark is set again and again, since a log that is wiped or restored loses it. */
const ANNOUNCE_INTERVAL = 2_000;
/** An emitter gets rules that were set a moment ago, but does not wait long for Postgres. */
const CATCH_UP_TIMEOUT = 250;
/** How long a rule may take to reach every writer. */
const SPREAD_TIME = 5_000;
const REPORT_INTERVAL = 10_000;

export class RedactionRules {
  private readonly common: Redactor | undefined;
  private readonly own = new WeakMap<TenantSettings, Redactor>();
  private readonly startedAt: number;
  /** Since when, by the broker's clock, each tenant has been seen to have rules of its own. */
  private ruledSince = new Map<string, number>();
  private reportedAt = -Infinity;
  private readonly stopServing: () => void;
  private readonly timer = setInterval(() => void this.announce(), ANNOUNCE_INTERVAL).unref();

  constructor(
    private readonly commonRules: string[],
    private readonly tenants: TenantDirectory,
    private readonly log: RunLog,
    private readonly logger: Logger,
  ) {
    this.startedAt = log.clock.now();
    this.common = commonRules.length > 0 ? new Redactor(commonRules) : undefined;
    this.stopServing = log.redaction.serve(
      (tenant) => this.redactorOf(tenant),
      () => Promise.race([tenants.tryRefresh(), sleep(CATCH_UP_TIMEOUT, undefined, { ref: false })]),
    );
  }

  /** Tells emitters on NATS that there are rules, if there are. It never rejects. */
  async announce(): Promise<void> {
    const ruled = [...this.tenants.all()].filter(({ redact }) => redact.length > 0);
    this.ruledSince = new Map(ruled.map(({ id }) => [id, this.ruledSince.get(id) ?? this.log.clock.now()]));
    if (!this.common && ruled.length === 0) return;
    await this.log.redaction
      .announce()
      .catch((error: unknown) =>
        this.logger.warn({ error: messageOf(error) }, 'cannot mark the log as redacted; will retry'),
      );
  }

  /** An older emitter on NATS knows no rules, and nothing can keep it from writing. */
  reportUnredacted(records: readonly LogRecord[]): void {
    if ((!this.common && this.ruledSince.size === 0) || performance.now() - this.reportedAt < REPORT_INTERVAL) return;
    const missed = records.find(({ key, time, header }) => {
      const since = this.common ? this.startedAt : (this.ruledSince.get(tenantOf(key)) ?? Infinity) + SPREAD_TIME;
      return header.count > 0 && !header.redacted && time > since && this.redactorOf(tenantOf(key));
    });
    if (!missed) return;
    this.reportedAt = performance.now();
    const advice = 'Upgrade emitters that write to NATS, and give every app the same RUNFEED_REDACT.';
    this.logger.error({ ...runFields(missed.key), advice }, 'events were stored without redaction');
  }

  /** For text that is stored without passing through the log. */
  redact(tenant: string, text: string): string {
    return (this.redactorOf(tenant)?.value(text) as string | undefined) ?? text;
  }

  close(): void {
    clearInterval(this.timer);
    this.stopServing();
  }

  private redactorOf(id: string): Redactor | undefined {
    const tenant = this.tenants.get(id);
    if (!tenant?.redact.length) return this.common;
    if (!this.own.has(tenant)) this.own.set(tenant, new Redactor([...this.commonRules, ...tenant.redact]));
    return this.own.get(tenant);
  }
}
