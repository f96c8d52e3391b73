// This module waits for queued events to be stored, with an optional timeout.
import { quote, RunfeedError } from '#libs/events';
import { FlushTimeoutError } from '../errors.js';
import type { Timer } from '../platform.js';
import { waitOnLoops } from '../workerd.js';
import type { SendQueue } from './send-queue.js';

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

/** Waits until what the queues hold now is stored or refused. */
export async function settle(queues: SendQueue[], timeout: number): Promise<void> {
  let timer: Timer | undefined;
  const settled = new Promise((resolve, reject) => {
    void Promise.all(queues.map((queue) => queue.settled())).then(resolve);
    if (timeout > LONGEST_TIMER) return;
    timer = setTimeout(() => {
      const unacknowledged = queues.reduce((sum, queue) => sum + queue.pending, 0);
      reject(
        new FlushTimeoutError(
          unacknowledged,
          timeout,
          queues.find(({ retryingAfter }) => retryingAfter)?.retryingAfter,
        ),
      );
    }, timeout);
  });
  await waitOnLoops(settled, queues).finally(() => clearTimeout(timer));
}
