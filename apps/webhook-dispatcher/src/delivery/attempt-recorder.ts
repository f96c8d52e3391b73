// This module buffers delivery attempts and their effect on each endpoint's health, and writes both to Postgres at
// every checkpoint.
import type { Logger, Settings } from '#libs/runtime';
import { insertAttempts, reportHealth, type Attempt, type HealthReport, type Store } from '#libs/store';
import type { Outcome } from '#libs/webhooks';

const LONGEST_PROBE_WAIT = 60;
export const GONE = 410;

/** The buffer cannot grow without limit: while it cannot be flushed no lease is renewed, so sending stops. */
export class AttemptRecorder {
  private attempts: Attempt[] = [];
  private health = new Map<string, HealthReport>();

  constructor(
    private readonly settings: Settings,
    private readonly logger: Logger,
    private readonly store: Store,
  ) {}

  record(url: string, attempt: Attempt, { error, status, retryAfter }: Outcome): void {
    const id = attempt.endpoint_id;
    const key = `${id} ${url}`;
    const report = this.health.get(key) ?? {
      id,
      url,
      succeeded: false,
      failures: 0,
      answered: 0,
      unanswered: 0,
      retry_after: 0,
      gone: false,
    };
    this.health.set(key, report);
    this.attempts.push(attempt);
    report.succeeded ||= error === undefined;
    report.failures = error === undefined ? 0 : report.failures + 1;
    report[status === undefined ? 'unanswered' : 'answered']++;
    report.retry_after = Math.max(report.retry_after, retryAfter);
    report.gone ||= status === GONE;
  }

  /** Call it before giving lanes back, or they could be leased again before an endpoint's "stop" is known. */
  async flush(): Promise<void> {
    if (this.attempts.length === 0) return;
    const { attempts, health } = this;
    [this.attempts, this.health] = [[], new Map<string, HealthReport>()];
    const policy = {
      longestProbeWait: Math.min(Math.max(...this.settings.webhookRetrySchedule), LONGEST_PROBE_WAIT),
      disableAfter: this.settings.webhookDisableAfter,
    };
    try {
      const disabled = await reportHealth(this.store, [...health.values()], policy);
      for (const { id, disabled_reason: reason } of disabled)
        this.logger.error({ webhook: id, reason }, 'a webhook was disabled');
      await insertAttempts(this.store, attempts);
    } catch (error) {
      this.attempts = attempts.concat(this.attempts);
      this.health = new Map([...health, ...this.health]);
      throw error;
    }
  }
}
