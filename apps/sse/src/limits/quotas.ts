/** Decides which requests and writes a tenant's limits refuse. */
import { Injectable } from '@nestjs/common';
import { endingOf, PackedDeltas, pauseOf, quote, RunfeedError, type DraftOrPack, type RunKey } from '#libs/events';
import type { AppendRequest, RunSnapshot } from '#libs/log';
import type { TenantLimits } from '#libs/runtime';
import type { Credential } from '../credentials/credential.js';
import { startOf, today, type TenantUsage } from './tenant-usage.js';
import { UsageLedger } from './usage-ledger.js';

/** The bytes of other events that may pass a limit along with a run's ending. An emitter's batch is well below it. */
const BESIDE_ENDING = 2 * 1024 * 1024;
/** Seconds. Far sooner than the next day, since the limit may be raised. */
const BYTES_RETRY = 5;

@Injectable()
export class Quotas {
  constructor(private readonly ledger: UsageLedger) {}

  /** Counts a request, or gives its refusal. Gives no promise for a tenant without limits. */
  takeRequest(tenant: string): Promise<RunfeedError | undefined> | undefined {
    const usage = this.ledger.of(tenant);
    if (!usage) return undefined;
    return Promise.resolve(this.ledger.refresh(usage)).then(() => {
      const wait = usage.takeRequest();
      return wait > 0 ? exceeded(usage, 'requests_per_second', Math.ceil(wait)) : undefined;
    });
  }

  /**
   * Gives the `unlessRepeated` of a write, which counts it or throws `quota_exceeded`. `otherBytes` is what the write
   * stores beside `events`.
   */
  admission(
    { tenant, overRate }: Credential,
    key: RunKey,
    events: readonly DraftOrPack[],
    otherBytes = 0,
  ): AppendRequest['unlessRepeated'] {
    const usage = this.ledger.of(tenant);
    if (!usage) return undefined;
    const bytes = events.reduce((sum, event) => sum + bytesOf(event), otherBytes);
    let isCounted = false;
    return (run, notYetStored) => {
      // The log refuses a write to an ended run with an answer that is final.
      if (isCounted || (run && run.state.status !== 'running')) return;
      const ending = notYetStored.find(({ type }) => endsRun(type, run));
      const isEnding = ending !== undefined && bytes - bytesOf(ending) <= BESIDE_ENDING;
      // A run that waits for its next attempt would fail while that is refused.
      const isAwaitedTakeover = run && events.length === 0 && pauseOf(run.state) !== undefined;
      // Only a run that was let in may pass with its ending, which it can do once. So the excess is bounded.
      if (!run || !(isEnding || isAwaitedTakeover)) {
        if (overRate) throw beforeIdle(overRate, run);
        if ((!run || bytes > 0) && !usage.hasBytesLeft) throw beforeIdle(outOfBytes(usage), run);
        if (!run && !usage.takeRun(key)) throw exceeded(usage, 'running_runs', 1);
      }
      if (ending) usage.forgetRun(key);
      usage.addBytes(bytes);
      isCounted = true;
    };
  }
}

/** Without a retry window, the log stores a failed attempt as the run's failure. */
function endsRun(type: string, run: RunSnapshot | undefined): boolean {
  return endingOf(type) !== undefined || (type === 'run.attempt_failed' && !run?.state.options?.retry_window);
}

function bytesOf(event: DraftOrPack): number {
  return event instanceof PackedDeltas ? event.size : Buffer.byteLength(event.text);
}

function outOfBytes(usage: TenantUsage): RunfeedError {
  return exceeded(usage, 'bytes_per_day', BYTES_RETRY, { resets_at: startOf(today() + 1) });
}

function exceeded(
  { tenant, limits }: TenantUsage,
  quota: keyof TenantLimits,
  seconds: number,
  more = {},
): RunfeedError {
  const limit = limits[quota];
  const message = `Tenant ${quote(tenant)} is at its limit of ${limit} for ${quota}.`;
  return new RunfeedError('quota_exceeded', message, { quota, limit, retry_after: seconds, ...more });
}

/** A refused write is a sign of life, so its retry must come before the run looks idle. */
function beforeIdle(error: RunfeedError, run: RunSnapshot | undefined): RunfeedError {
  const idleTimeout = run?.state.options?.idle_timeout ?? Infinity;
  const seconds = Math.min(error.details.retry_after as number, Math.max(Math.floor(idleTimeout / 2), 1));
  return new RunfeedError(error.code, error.message, { ...error.details, retry_after: seconds });
}
