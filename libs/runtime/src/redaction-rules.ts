// This module gives the log each tenant's redaction rules: those of RUNFEED_REDACT, and its own.
import { messageOf } from '#libs/events';
import type { RunLog } from '#libs/log';
import { Redactor } from '#libs/redaction';
import type { TenantSettings } from '#libs/store';
import type { Logger } from './monitoring/logger.js';
import type { TenantDirectory } from './tenant-directory.js';

/** The log's mark is set again and again, since a log that is wiped or restored loses it. */
const ANNOUNCE_INTERVAL = 2_000;

export class RedactionRules {
  private readonly common: Redactor | undefined;
  private readonly own = new WeakMap<TenantSettings, Redactor>();
  private readonly stopServing: () => void;
  private readonly timer = setInterval(() => void this.announce(), ANNOUNCE_INTERVAL).unref();

  constructor(
    private readonly commonRules: string[],
    private readonly tenants: TenantDirectory,
    private readonly log: RunLog,
    private readonly logger: Logger,
  ) {
    this.common = commonRules.length > 0 ? new Redactor(commonRules) : undefined;
    this.stopServing = log.redaction.serve((tenant) => this.redactorOf(tenant));
  }

  /** Tells emitters on NATS that there are rules, if there are. It never rejects. */
  async announce(): Promise<void> {
    if (!this.common && ![...this.tenants.all()].some(({ redact }) => redact.length > 0)) return;
    await this.log.redaction
      .announce()
      .catch((error: unknown) => this.logger.warn({ error: messageOf(error) }, 'cannot mark the log as redacted; will retry'));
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
