/** Follows a run's attempts, and what it waits for. */
import type { FoldedEvent, RunView } from './run-view.js';
import { amountOf, errorOf, type Data } from './values.js';

export const ATTEMPT_EVENT = /^run\.(resumed|attempt_failed|suspended)$/;

export function followAttempt(view: RunView, { type, timestamp }: FoldedEvent, data: Data): void {
  const resumes = type === 'run.resumed';
  view.attempt = amountOf(data.attempt) || view.attempt + Number(resumes);
  endPause(view, timestamp);
  if (resumes) return;
  const retry_until = typeof data.retry_until === 'string' ? data.retry_until : undefined;
  view.pause = {
    cause: type === 'run.suspended' ? 'suspended' : 'failed',
    since: timestamp,
    error: errorOf(data),
    retry_until,
  };
}

export function endPause(view: RunView, timestamp: string): void {
  if (!view.pause) return;
  view.paused_ms = pausedUntil(view, Date.parse(timestamp));
  view.pause = undefined;
}

/** The milliseconds from the run's start to `time`, without its pauses. */
export function workingTime(view: RunView, time: number): number {
  // Publishers give the timestamps, so a later event may have an earlier one.
  return Math.max(time - Date.parse(view.started_at!) - pausedUntil(view, time), 0);
}

function pausedUntil({ pause, paused_ms = 0 }: RunView, time: number): number {
  return paused_ms + (pause ? Math.max(time - Date.parse(pause.since), 0) || 0 : 0);
}

export function waitingOf({ pause, questions, ended_at }: RunView): RunView['waiting'] {
  if (ended_at !== undefined) return null;
  if (questions.length > 0 && pause?.cause !== 'failed') return 'input';
  return pause ? 'retry' : null;
}
