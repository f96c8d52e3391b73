// This module defines the state that the log keeps with each of a run's records. advance.ts changes it.
import type { RunStatus } from '../event/envelope.js';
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
  /** When an attempt fails, the run waits this long for the next. */
  retry_window?: number;
  /** The silence after which a stream of the run gets a keep-alive. */
  heartbeat_interval?: number;
  /** A session has many turns and no default limit on its duration. */
  session?: boolean;
}

/**
 * A question's request id, the sequence of the event that closed it (0 while it is open), and that of the event that
 * opened it, which older records lack. Asking again while it is open joins it, and changes nothing. An open question
 * may have a time at which it expires.
 */
export type Question = [requestId: string, answer: number, opened?: number, expires?: number];

/** Where the messages to a run's agent are, as sequences. */
export interface InboxState {
  /** The latest ones, oldest first. */
  recent?: number[];
  /** The last one before those. */
  older?: number;
  /** The last one that an `inbox.read` names. */
  read?: number;
}

/** What a run's next attempt goes on from. */
export interface Progress {
  /** The sequence of the last checkpoint; 0 if there is none. */
  checkpoint: number;
  /** The inbox's read mark at the checkpoint. */
  read?: number;
  /** The sequences of the first question since the checkpoint, and of the last event about any. */
  asked?: [first: number, last: number];
  /** Fingerprints of the latest `message.received`, except those of the inbox. */
  messages?: string[];
  /** How many of those precede the checkpoint. */
  saved?: number;
  /** The range of those that this attempt may yet repeat. */
  repeatable?: [from: number, to: number];
}

/** How an attempt ended while its run goes on. Times are in milliseconds, by the broker's clock. */
export interface Stop {
  /** `replaced` lasts only while a takeover reads the run. */
  reason: 'failed' | 'suspended' | 'replaced';
  sequence: number;
  at: number;
  /** When the run fails unless it is resumed. A suspended run has none while a question is open. */
  until?: number;
}

export interface AttemptState {
  number: number;
  /** The sequence of the event by which a takeover began it. */
  began?: number;
  /** The sequence of a `run.started` that no takeover stored. Its idempotency key stands for attempt 1. */
  started?: number;
  stop?: Stop;
  /** Milliseconds that the run spent without a process, before this attempt. */
  waited?: number;
  /** Tracked from the first takeover on. */
  progress?: Progress;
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
  /** Only in a run that was taken over, has suspended or has a `retry_window`. */
  attempt?: AttemptState;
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

export function openQuestions({ questions = [] }: RunState): Question[] {
  return questions.filter(([, closing]) => closing === 0);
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

export function hasLabels(labels: RunOptions['labels'], wanted: Record<string, string>): boolean {
  return Object.entries(wanted).every(([name, value]) => labels?.[name] === value);
}

/** Labels decide who reads a run, so whoever starts it may add labels but change none. */
export function checkLabelsKept(runId: string, { options }: RunState, given: RunOptions): void {
  const labels = new Map(Object.entries(options?.labels ?? {}));
  const [name] =
    Object.entries(given.labels ?? {}).find(([name, value]) => (labels.get(name) ?? value) !== value) ?? [];
  if (name !== undefined) throw runExists(runId, `another value for the label ${JSON.stringify(name)}`);
}

export function runExists(runId: string, difference: string): RunfeedError {
  const advice = 'Use another id, or change this run with PUT /v1/runs/{id}.';
  return new RunfeedError('run_exists', `Run ${JSON.stringify(runId)} exists with ${difference}. ${advice}`);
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
