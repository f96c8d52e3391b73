// The schedule says when each token of the live load is due, on a clock that the agent and the viewers share.

export const TOKEN_INTERVAL_MS = 20;

const CLOCK_OFFSET = Number(process.hrtime.bigint()) / 1e6 - performance.now();

/** Milliseconds on the machine's monotonic clock, which reads the same in every process. */
export function now(): number {
  return performance.now() + CLOCK_OFFSET;
}

/** Token 1 of each run only shows that its viewer is connected. Tokens 2 to `lastToken` are timed from `start`. */
export interface Schedule {
  runs: number;
  start: number;
  lastToken: number;
}

/** The runs take turns, evenly spread over the interval. */
export function dueTime({ runs, start }: Schedule, run: number, token: number): number {
  return start + (token - 2 + run / runs) * TOKEN_INTERVAL_MS;
}

export function runId(run: number): string {
  return `live_${run}`;
}
