// This module buffers delivery attempts and their effect on each endpoint's health, and writes both to Postgres at
// every checkpoint.
import type { Logger, Settings } from '#libs/runtime';
import { insertAttempts, reportHealth, type Attempt, type HealthReport, type Store } from '#libs/store';
import type { Outcome } from '#libs/webhooks';

const LONGEST_PROBE_WAIT = 60;
export const GONE = 410;

interface Observed {
  url: string;
  attempt: Attempt;
  retryAfter: number;
}

/** The buffer cannot grow without limit: while it cannot be flushed no lease is renewed, so sending stops. */
export class AttemptRecorder {
  /** Each entry leaves these only once it is saved. */
  private readonly unreported: Observed[] = [];
  private readonly unlogged: Attempt[] = [];

  constructor(
    private readonly settings: Settings,
    private readonly logger: Logger,
    private readonly store: Store,
  ) {}

  record(url: string, attempt: Attempt, { retryAfter }: Outcome): void {
    this.unreported.push({ url, attempt, retryAfter });
    this.unlogged.push(attempt);
  }

  /**
   * Call it before giving lanes back, or they could be leased again before an endpoint's "stop" is known. Calls must
   * not overlap.
   */
  async flush(): Promise<void> {
    await drain(this.unreported, (observed) => this.report(observed));
    await drain(this.unlogged, (attempts) => insertAttempts(this.store, attempts));
  }

  private async report(observed: Observed[]): Promise<void> {
    const disabled = await reportHealth(this.store, healthReports(observed), {
      longestProbeWait: Math.min(Math.max(...this.settings.webhookRetrySchedule), LONGEST_PROBE_WAIT),
      disableAfter: this.settings.webhookDisableAfter,
    });
    for (const { id, disabled_reason: reason } of disabled)
      this.logger.error({ webhook: id, reason }, 'a webhook was disabled');
  }
}

async function drain<Item>(queue: Item[], save: (items: Item[]) => Promise<void>): Promise<void> {
  const items = [...queue];
  if (items.length > 0) await save(items);
  queue.splice(0, items.length);
}

function healthReports(observed: Observed[]): HealthReport[] {
  const reports = new Map<string, HealthReport>();
  for (const { url, attempt, retryAfter } of observed) {
    const { endpoint_id: id, error, status } = attempt;
    const key = `${id} ${url}`;
    const report = reports.get(key) ?? {
      id,
      url,
      succeeded: false,
      failures: 0,
      answered: 0,
      unanswered: 0,
      retry_after: 0,
      gone: false,
    };
    reports.set(key, report);
    report.succeeded ||= error === undefined;
    report.failures = error === undefined ? 0 : report.failures + 1;
    report[status === undefined ? 'unanswered' : 'answered']++;
    report.retry_after = Math.max(report.retry_after, retryAfter);
    report.gone ||= status === GONE;
  }
  return [...reports.values()];
}
