// This module waits on the global timer, which a test can fake, unlike that of node:timers/promises.

export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
