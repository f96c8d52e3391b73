// This module tells what a run waits for, and until when.
import { LIMITS } from '../limits.js';
import { resumeWindow } from './attempts.js';
import { openQuestions, type Question, type RunState, type Stop } from './run-state.js';

export const WAITING = ['input', 'retry'] as const;
export type Waiting = (typeof WAITING)[number];

/** Why a running run has no process, if it has none. Its idle timeout and its duration do not count meanwhile. */
export function pauseOf({ status, attempt }: RunState): Stop | undefined {
  return status === 'running' && attempt?.stop?.reason !== 'replaced' ? attempt?.stop : undefined;
}

export function waitingOf(state: RunState): Waiting | null {
  if (state.status !== 'running') return null;
  const pause = pauseOf(state);
  if (pause?.reason !== 'failed' && openQuestions(state).length > 0) return 'input';
  return pause ? 'retry' : null;
}

/** When the server must next act on a run that has no process. `writtenAt` is the time of its last record. */
export function waitingUntil(state: RunState, writtenAt: number): number | undefined {
  const pause = pauseOf(state);
  if (!pause) return undefined;
  if (waitingOf(state) === 'input') return Math.min(...openQuestions(state).map((open) => expiryOf(open, pause)));
  // An answer that an older release stored has set no time.
  return pause.until ?? writtenAt + resumeWindow(state);
}

/** The questions of a suspended run that the server must expire. */
export function overdueQuestions(state: RunState, now: number): Question[] {
  const pause = pauseOf(state);
  return pause?.reason === 'suspended' ? openQuestions(state).filter((open) => expiryOf(open, pause) <= now) : [];
}

function expiryOf([, , , expires = Infinity]: Question, { at }: Stop): number {
  return Math.min(expires, at + LIMITS.waitSeconds * 1000);
}
