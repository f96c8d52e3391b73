import { quote, RunfeedError } from '#libs/events';
import { FlushTimeoutError } from './errors.js';
import type { Outbox } from './outbox.js';

export const LONGEST_TIMER = 2 ** 31 - 1;

export interface WaitOptions {
  /** Milliseconds after which to reject with a FlushTimeoutError. Without it, as long as it takes. */
  timeout?: number;
}

export function timeoutOf(options: WaitOptions | number = {}): number {
  const timeout = typeof options === 'object' ? (options.timeout ?? Infinity) : options;
  if (typeof timeout === 'number' && timeout >= 0) return timeout;
  throw new RunfeedError('invalid_request', `"timeout" must be a number of milliseconds; got ${quote(timeout)}.`);
}

/** Waits until what the outboxes hold now is stored or refused. */
export async function settle(outboxes: Outbox[], timeout: number): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await new Promise((resolve, reject) => {
    void Promise.all(outboxes.map((outbox) => outbox.settled())).then(resolve);
    if (timeout > LONGEST_TIMER) return;
    timer = setTimeout(() => {
      const unacknowledged = outboxes.reduce((sum, outbox) => sum + outbox.pending, 0);
      reject(new FlushTimeoutError(unacknowledged, timeout, outboxes.find(({ obstacle }) => obstacle)?.obstacle));
    }, timeout);
  }).finally(() => clearTimeout(timer));
}
