// This module decides whether a run has been silent, or has run, for too long.
import { pauseOf, type ErrorInfo } from '#libs/events';
import type { RunSnapshot } from '#libs/log';

/** After Runfeed was out of reach, agents get their idle timeout anew to show that they live, within these bounds. */
const GRACE = { least: 5, most: 20 };
/** Seconds past its idle timeout that a run waits for the API, which may be gone for good or rolled back. */
const LONGEST_API_OUTAGE = 900;

export interface LimitContext {
  /** The broker's clock, which also stamps the run's last write. */
  now: number;
  /** Seconds for which the log has been within reach without a break. */
  reachableFor: number;
  /** The same for the API, and how long ago any instance was last heard. */
  api: { seconds: number; secondsSinceSign: number };
  defaultMaxDuration: number;
}

/** Why a run must be failed now, if it must. `began` is the broker's time: `created_at` is from a writer's clock. */
export function exceededLimit(
  { state, time }: RunSnapshot,
  { began, overHttp }: { began: number; overHttp: boolean },
  { now, reachableFor, api, defaultMaxDuration }: LimitContext,
): ErrorInfo | undefined {
  if (state.status !== 'running' || pauseOf(state)) return undefined;
  const {
    session,
    idle_timeout: idle,
    max_duration: duration = session ? Infinity : defaultMaxDuration,
  } = state.options ?? {};
  if (now - began - (state.attempt?.waited ?? 0) > duration * 1000) {
    return { code: 'max_duration_exceeded', message: `The run took longer than its limit of ${duration} seconds.` };
  }
  if (!idle) return undefined;
  const overdue = (now - time) / 1000 - idle;
  const grace = Math.max(GRACE.least, Math.min(idle, GRACE.most));
  if (overdue <= 0 || reachableFor < grace) return undefined;
  // Only a heartbeat from after the timeout shows that an outage has not just begun.
  const couldReachApi = api.seconds >= grace && api.secondsSinceSign < overdue;
  if (overHttp && !couldReachApi && overdue < LONGEST_API_OUTAGE) return undefined;
  return { code: 'idle_timeout', message: `The agent gave no sign of life for ${idle} seconds.` };
}
