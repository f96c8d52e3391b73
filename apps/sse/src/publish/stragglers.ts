/** Waits for the writes of one request, without letting a few slow ones hold up the answer for the rest. */

/** Milliseconds without a success after which the remaining writes count as slow. */
const GRACE = 1_000;

/**
 * Resolves when every write has settled, or when some have succeeded and no other has for `grace`. A write gives
 * whether it succeeded, and never rejects. Refusals start no clock: they are quick even when the log is slow.
 */
export function allButStragglers(writes: Promise<boolean>[], grace = GRACE): Promise<unknown> {
  if (writes.length <= 1) return writes[0] ?? Promise.resolve();
  return new Promise<void>((resolve) => {
    let pending = writes.length;
    let timer: NodeJS.Timeout | undefined;
    // After a pause of this process, timers run before the replies that came meanwhile are read.
    const giveUp = (): void => {
      const before = pending;
      setImmediate(() => (pending === before ? resolve() : timer?.refresh()));
    };
    const settled = (succeeded: boolean): void => {
      if (--pending === 0) {
        clearTimeout(timer);
        timer = undefined;
        resolve();
      } else if (succeeded) {
        timer = timer?.refresh() ?? setTimeout(giveUp, grace);
      }
    };
    for (const write of writes) void write.then(settled);
  });
}
