// This module holds the rules of a run's attempts: which one may write, and how one stops without ending its run.
import { RunfeedError } from '../errors.js';
import { draftFromJson, envelopeOf, type Draft } from '../event/draft.js';
import { isoTime } from '../event/timestamp.js';
import { isObject } from '../json/exact-json.js';
import { quote } from '../event/names.js';
import { openQuestions, type AttemptState, type RunState } from './run-state.js';

/** The least time, in seconds, that a run waits for its next attempt once its questions are closed. */
const LEAST_RESUME_WINDOW = 3600;

export function attemptOf(state: RunState | undefined): number {
  return state?.attempt?.number ?? 1;
}

export function checkAttemptNumber(given: unknown, name = '"attempt"'): number | undefined {
  if (given == null) return undefined;
  if (Number.isSafeInteger(given) && (given as number) >= 1) return given as number;
  throw new RunfeedError('invalid_request', `${name} must be a whole number from 1; got ${quote(given)}.`);
}

/** Whether this attempt was replaced, or has stopped in a run that goes on. A writer that names none is never fenced. */
export function isFenced(state: RunState | undefined, attempt: number | undefined): boolean {
  if (attempt === undefined || state?.deleted) return false;
  return attempt !== attemptOf(state) || (state?.status === 'running' && state.attempt?.stop !== undefined);
}

/** Throws `attempt_ended` if the attempt is fenced. */
export function checkAttempt(runId: string, state: RunState | undefined, attempt: number | undefined): void {
  if (isFenced(state, attempt)) throw attemptEnded(runId, state);
}

export function attemptEnded(runId: string, state: RunState | undefined): RunfeedError {
  const current = attemptOf(state);
  const message = `This attempt of run ${JSON.stringify(runId)} has failed, suspended or been replaced. The run's latest attempt is ${current}.`;
  return new RunfeedError('attempt_ended', message, { run_attempt: current });
}

export function stopsAttempt(type: string): boolean {
  return type === 'run.attempt_failed' || type === 'run.suspended';
}

/** Fills in what only the log knows. Without a `retry_window`, a failed attempt is a failed run. */
export function completeStop(state: RunState, draft: Draft, now: number): Draft {
  const event = envelopeOf(draft);
  const given = isObject(event.data) ? event.data : {};
  const attempt = attemptOf(state);
  if (draft.type === 'run.suspended') return draftFromJson(event.run_id, { ...event, data: { ...given, attempt } });
  const window = state.options?.retry_window;
  if (window === undefined)
    return draftFromJson(event.run_id, { ...event, type: 'run.failed', data: { ...given, attempt: undefined } });
  const data = { ...given, attempt, retry_until: isoTime(Math.round(now + window * 1000)) };
  return draftFromJson(event.run_id, { ...event, data });
}

/** Milliseconds for which a suspended run waits for its next attempt, once no question is open. */
export function resumeWindow({ options }: RunState): number {
  return Math.max(options?.retry_window ?? 0, LEAST_RESUME_WINDOW) * 1000;
}

/** The attempt after one more event, which the rest of `state` already counts. */
export function advanceAttempt(state: RunState, type: string, now: number): AttemptState | undefined {
  const { attempt, sequence, options } = state;
  if (type === 'run.started' && !attempt && options?.retry_window) return { number: 1, started: sequence };
  if (type === 'run.resumed') {
    const { stop, waited = 0, ...kept } = attempt ?? { number: 1 };
    return { ...kept, number: kept.number + 1, began: sequence, waited: waited + Math.max(now - (stop?.at ?? now), 0) };
  }
  if (type === 'run.attempt_failed') {
    const until = now + (options?.retry_window ?? 0) * 1000;
    return { number: 1, ...attempt, stop: { reason: 'failed', sequence, at: now, until } };
  }
  const stop = type === 'run.suspended' ? { reason: 'suspended' as const, sequence, at: now } : attempt?.stop;
  if (stop?.reason !== 'suspended' || !(type === 'run.suspended' || type.startsWith('input.'))) return attempt;
  const until = openQuestions(state).length > 0 ? undefined : now + resumeWindow(state);
  return { number: 1, ...attempt, stop: { ...stop, until } };
}
