// This module begins a run's next attempt.
import { cursorAfterRead, draftFromJson, type Draft } from '../event/draft.js';
import { isObject } from '../json/exact-json.js';
import { eventsBetween, type ReadEvents } from './news.js';
import { advanceProgress, atTakeover } from './progress.js';
import { attemptOf } from './attempts.js';
import { openQuestions, type Progress, type RunState } from './run-state.js';

/** What a run's events say, for its first takeover. Until then its state does not track its progress. */
export interface Survey {
  /** The last sequence that was read. */
  through: number;
  progress: Progress;
  /** The sequence of `run.started`. */
  started?: number;
  /** How many of the events are people's messages. */
  received: number;
  /** The last sequence that an `inbox.read` names. */
  read: number;
}

export interface Takeover {
  /** Of `run.started`. */
  data?: unknown;
  context?: unknown;
  survey?: Survey;
}

const NOTHING: Survey = { through: 0, progress: { checkpoint: 0 }, received: 0, read: 0 };

/** Reads nothing of a run that is new or was taken over before. It goes on from an `earlier` survey. */
export async function readSurvey(state: RunState | undefined, read: ReadEvents, earlier = NOTHING): Promise<Survey> {
  if (!state || state.status !== 'running' || state.attempt?.progress) return earlier;
  const survey = { ...earlier, through: state.sequence };
  for await (const event of eventsBetween(earlier.through, state.sequence, read)) {
    const { type, text, sequence } = event;
    if (type === 'run.started') survey.started ??= sequence;
    if (type === 'message.received') survey.received++;
    if (!/^(checkpoint|message\.received|inbox\.read|input\..*)$/.test(type)) continue;
    const { data, inbox } = event.envelope;
    const fields = isObject(data) ? data : {};
    if (type === 'inbox.read')
      survey.read = Math.max(survey.read, Math.min(Math.floor(cursorAfterRead(fields) ?? 0), sequence));
    const requestId = typeof fields.request_id === 'string' ? fields.request_id : undefined;
    const seen = { type, text, requestId, inbox: inbox === true ? ('message' as const) : undefined };
    survey.progress = advanceProgress(survey.progress, seen, { sequence, inbox: { read: survey.read } });
  }
  return survey;
}

/**
 * Readies `state` for a new attempt, and gives the events that begin it, which the caller must store next. If the survey
 * is behind, it gives none and only fences the first attempt, so that a second survey can catch up.
 */
export function takeOver(
  runId: string,
  state: RunState,
  { data, context, survey = NOTHING }: Takeover,
  now: number,
): Draft[] {
  const { attempt, sequence } = state;
  const number = attemptOf(state);
  const started = attempt?.started ?? survey.started;
  if (!attempt?.progress && survey.through !== sequence) {
    state.attempt = { ...attempt, number, started, stop: attempt?.stop ?? { reason: 'replaced', sequence, at: now } };
    return [];
  }
  const progress = atTakeover(attempt?.progress ?? survey.progress);
  if (state.inbox) state.inbox = { ...state.inbox, read: progress.read ?? 0 };
  if (!attempt?.progress && survey.received === sequence) {
    state.attempt = { number: 1, began: sequence + 1, progress };
    return [draftFromJson(runId, { type: 'run.started', data, context })];
  }
  state.attempt = { ...attempt, number, started, progress };
  // No attempt asks again what lies before the checkpoint.
  const expiries = openQuestions(state)
    .filter(([, , opened = 0]) => opened < progress.checkpoint)
    .map(([request_id]) => ({ type: 'input.expired', data: { request_id } }));
  const resumed = { type: 'run.resumed', data: { attempt: number + 1, checkpoint_sequence: progress.checkpoint } };
  return [...expiries, resumed].map((event) => draftFromJson(runId, event));
}
