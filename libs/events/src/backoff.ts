// This module holds the one back-off of the server, the emitter and the client.

export interface Backoff {
  /** Milliseconds after the first failure. */
  readonly first: number;
  readonly longest: number;
}

/**
 * Milliseconds to wait after the nth failure in a row, counted from 1. The pause doubles each time. It is cut by up
 * to half at random, so that those who failed together do not come back together.
 */
export function backoffPause({ first, longest }: Backoff, failures: number): number {
  return Math.min(first * 2 ** (failures - 1), longest) * (0.5 + Math.random() / 2);
}
