// This module defines what a feed's `Channel` needs from its connection, be it HTTP, NATS or none.
import {
  messageOf,
  parseToJsValues,
  RunfeedError,
  type Askings,
  type Envelope,
  type InboxCursor,
  type InboxPage,
  type RunState,
  type RunStatus,
  type StoredEvent,
} from '#libs/events';
import type { ThreadTarget } from './keep-alive-thread.js';

/** Milliseconds after a failed check. It does not grow, since a late keep-alive would fail the run of a living agent. */
export const RECHECK_PAUSE = 500;

export interface RunCheck extends Askings {
  runId: string;
  /** The check fails with `attempt_ended`, and is no sign of life, once this attempt is over. */
  attempt?: number;
  /** Whether to record a sign of life. */
  alive: boolean;
  /** Asks for the messages to the agent from there on. */
  inbox?: InboxCursor;
}

export interface RunUpdate {
  /** Null for a run that does not exist yet. */
  status: RunStatus | null;
  /** Seconds. */
  idleTimeout: number | null;
  /** What closed the questions, and the ending. */
  events: Envelope[];
  /** If the check asked for it. An error here leaves the rest of the update true. */
  inbox?: InboxPage<Envelope> | RunfeedError;
}

export type ChangeWatches = (watch: string[], unwatch: string[]) => Promise<void> | void;

export interface NoticeListener {
  /** No run is watched at first. */
  onOpen(change: ChangeWatches): void;
  /** Comes when a watch begins, and when the run may have news. Any notice may be lost. */
  onNotice(runId: string): void;
}

export interface ChannelTransport {
  /** Where a thread can send keep-alives, if anywhere. */
  readonly threadTarget?: ThreadTarget;
  /** Gives an outcome for each run, in order. With `background`, waiting does not keep the process alive. */
  check(runs: readonly RunCheck[], background: boolean): Promise<(RunUpdate | RunfeedError)[]>;
  /** Settles when the signal aborts or the connection is lost. It does not keep the process alive. */
  listen(listener: NoticeListener, signal: AbortSignal): Promise<void>;
}

export function updateOf(state: RunState | undefined, events: StoredEvent[]): RunUpdate {
  return {
    status: state?.status ?? null,
    idleTimeout: state?.options?.idle_timeout ?? null,
    events: events.map(envelopeOf),
  };
}

/** A failure of unknown cause counts as an outage. */
export function asOutcome(error: unknown): RunfeedError {
  return error instanceof RunfeedError ? error : new RunfeedError('unavailable', messageOf(error));
}

export function parsePage(page: InboxPage): InboxPage<Envelope> {
  return { ...page, messages: page.messages.map(envelopeOf) };
}

function envelopeOf({ json }: StoredEvent): Envelope {
  return parseToJsValues(json) as Envelope;
}

export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener('abort', () => resolve())));
}
