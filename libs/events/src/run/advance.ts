// This module decides whether a run takes an event, and how the event changes its state.
import type { Draft } from '../event/draft.js';
import { endingOf } from '../event/envelope.js';
import { LIMITS } from '../limits.js';
import { advanceAttempt, completeStop, stopsAttempt } from './attempts.js';
import { advanceProgress, afterOutput, afterRepeat } from './progress.js';
import { findQuestion } from './run-state.js';
import type { AttemptState, InboxState, Progress, Question, RunState } from './run-state.js';
import { pauseOf } from './waiting.js';

/** How many messages a run's state locates. Every record carries the state, so they are few. */
const RECENT_MESSAGES = 8;

/**
 * The event as it is to be stored, or nothing if it is dropped. `attempt` is the one that wrote it, if any. Dropping a
 * repeated message changes `state`.
 */
export function admit(state: RunState, event: Draft, attempt?: number, now: number = Date.now()): Draft | undefined {
  if (isLateExpiry(state, event)) return undefined;
  if (stopsAttempt(event.type)) return pauseOf(state) ? undefined : completeStop(state, event, now);
  const progress = attempt !== undefined && state.attempt?.progress && afterRepeat(state.attempt.progress, event);
  if (!progress) return event;
  state.attempt = { ...state.attempt!, progress };
  return undefined;
}

/** Moves `state` past one more event. It replaces the objects inside `state`, and changes none of them. */
export function advance(state: RunState, event: Draft, now: number = Date.now()): void {
  const { type, requestId, inbox } = event;
  state.sequence++;
  state.status = endingOf(type) ?? state.status;
  if (inbox !== undefined) state.inbox = advanceInbox(state, inbox);
  if (requestId !== undefined) advanceQuestions(state, requestId, event);
  const attempt = advanceAttempt(state, type, now);
  if (attempt) setAttempt(state, attempt, attempt.progress && advanceProgress(attempt.progress, event, state));
}

/** The same for a pack of deltas. */
export function advanceByDeltas(state: RunState, type: string, count: number): void {
  state.sequence += count;
  if (state.attempt?.progress) setAttempt(state, state.attempt, afterOutput(state.attempt.progress, type));
}

function setAttempt(state: RunState, attempt: AttemptState, progress: Progress | undefined): void {
  state.attempt = progress === attempt.progress ? attempt : { ...attempt, progress };
}

function advanceQuestions(state: RunState, requestId: string, { type, expiresAt }: Draft): void {
  const questions = state.questions ?? [];
  const known = findQuestion(state, requestId);
  const open = known?.[1] === 0 ? known : undefined;
  if (type === 'input.requested') {
    const others = questions.filter((question) => question !== known);
    const asked: Question = expiresAt ? [requestId, 0, state.sequence, expiresAt] : [requestId, 0, state.sequence];
    state.questions = forgetOldest([...others, open ?? asked]);
  } else if (open) {
    state.questions = questions.with(questions.indexOf(open), [requestId, state.sequence, open[2] ?? 0]);
  }
}

function advanceInbox({ inbox = {}, sequence }: RunState, change: 'message' | number): InboxState {
  const { recent = [], read = 0 } = inbox;
  if (change !== 'message') return { ...inbox, read: Math.max(read, Math.min(Math.floor(change), sequence)) };
  if (recent.length < RECENT_MESSAGES) return { ...inbox, recent: [...recent, sequence] };
  return { ...inbox, recent: [...recent.slice(1), sequence], older: recent[0] };
}

function forgetOldest(questions: Question[]): Question[] {
  if (questions.length <= LIMITS.questions) return questions;
  const answered = questions.findIndex(([, answer]) => answer > 0);
  return questions.toSpliced(Math.max(answered, 0), 1);
}

/** An answer that came first stands, and the expiry is dropped, even if the id has been asked again since. */
export function isLateExpiry(state: RunState, { type, requestId, askedSequence = Infinity }: Draft): boolean {
  if (type !== 'input.expired') return false;
  const [, closing = 0, opened = 0] = findQuestion(state, requestId) ?? [];
  return closing > 0 || opened > askedSequence;
}
