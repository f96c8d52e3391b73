// This module defines the state that the log keeps with each of a run's records, and how an event changes it.
import type { Draft } from '../event/draft.js';
import { endingOf, type RunStatus } from '../event/envelope.js';
import { RunfeedError } from '../errors.js';
import { LIMITS } from '../limits.js';

/** Durations are in seconds. */
export interface RunOptions {
  labels?: Record<string, string>;
  /** A preset or a list of types. Other events are dropped before they get a sequence. */
  events?: string | string[];
  max_duration?: number;
  /** The run fails after this long with neither an event nor a keep-alive. */
  idle_timeout?: number;
  /** The silence after which a stream of the run gets a keep-alive. */
  heartbeat_interval?: number;
  /** A session has many turns and no default limit on its duration. */
  session?: boolean;
}

/**
 * A question's request id, the sequence of the event that closed it (0 while it is open), and that of the event that
 * opened it, which older records lack. Asking again while it is open joins it, and changes nothing.
 */
export type Question = [requestId: string, answer: number, opened?: number];

/** How many messages a run's state locates. Every record carries the state, so they are few. */
const RECENT_MESSAGES = 8;

/** Where the messages to a run's agent are, as sequences. */
export interface InboxState {
  /** The latest ones, oldest first. */
  recent?: number[];
  /** The last one before those. */
  older?: number;
  /** The last one that an `inbox.read` names. */
  read?: number;
}

/** All that is needed to decide a run's next event. It is stored with every batch. */
export interface RunState {
  /** Of the last event; 0 before the first. */
  sequence: number;
  status: RunStatus;
  created_at: string;
  options?: RunOptions;
  questions?: Question[];
  inbox?: InboxState;
  deleted?: true;
}

export function newRunState(now: number = Date.now()): RunState {
  return { sequence: 0, status: 'running', created_at: new Date(now).toISOString() };
}

export function mergeOptions(current: RunOptions | undefined, given: RunOptions): RunOptions {
  const labels = current?.labels || given.labels ? { ...current?.labels, ...given.labels } : undefined;
  if (labels && Object.keys(labels).length > LIMITS.labels) {
    throw new RunfeedError('invalid_request', `A run has at most ${LIMITS.labels} labels.`);
  }
  const defined = Object.entries(given).filter(([, value]) => value !== undefined);
  return { ...current, ...Object.fromEntries(defined), ...(labels && { labels }) };
}

/** Moves `state` past one more event. */
export function advance(state: RunState, { type, requestId, inbox }: Draft): void {
  state.sequence++;
  state.status = endingOf(type) ?? state.status;
  if (inbox !== undefined) state.inbox = advanceInbox(state, inbox);
  if (requestId === undefined) return;
  const questions = state.questions ?? [];
  const known = findQuestion(state, requestId);
  const open = known?.[1] === 0 ? known : undefined;
  if (type === 'input.requested') {
    const others = questions.filter((question) => question !== known);
    state.questions = forgetOldest([...others, open ?? [requestId, 0, state.sequence]]);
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

export function findQuestion(state: RunState, requestId: string | undefined): Question | undefined {
  return state.questions?.find(([id]) => id === requestId);
}

/** The sequences of what an agent must hear of: the closing of these questions, and the run's ending. */
export function newsIn(state: RunState | undefined, questions: readonly string[]): number[] {
  if (!state || state.deleted) return [];
  const closings = (state.questions ?? []).flatMap(([id, closing]) =>
    closing > 0 && questions.includes(id) ? [closing] : [],
  );
  return state.status === 'running' ? closings : [...closings, state.sequence];
}

/** An answer that came first stands, and the expiry is dropped, even if the id has been asked again since. */
export function isLateExpiry(state: RunState, { type, requestId, askedSequence = Infinity }: Draft): boolean {
  if (type !== 'input.expired') return false;
  const [, closing = 0, opened = 0] = findQuestion(state, requestId) ?? [];
  return closing > 0 || opened > askedSequence;
}

export function hasLabels(labels: RunOptions['labels'], wanted: Record<string, string>): boolean {
  return Object.entries(wanted).every(([name, value]) => labels?.[name] === value);
}

export function runEnded(runId: string, { status, sequence }: RunState): RunfeedError {
  return new RunfeedError('run_ended', `Run ${JSON.stringify(runId)} has already ended as ${status}.`, {
    run_status: status,
    run_last_sequence: sequence,
  });
}

export function runNotFound(runId: string): RunfeedError {
  return new RunfeedError('run_not_found', `There is no run ${JSON.stringify(runId)}.`);
}

/** All that is kept of a deleted run. One that was running counts as cancelled. */
export function tombstoneOf({ sequence, status, created_at }: RunState): RunState {
  return { sequence, status: status === 'running' ? 'cancelled' : status, created_at, deleted: true };
}

export function runDeleted(runId: string): RunfeedError {
  return new RunfeedError('history_gone', `Run ${JSON.stringify(runId)} was deleted.`);
}
