// This module defines what a feed's `Channel` needs from its connection, be it HTTP, NATS or none.
import {
  parseToJsValues,
  type Askings,
  type Envelope,
  type RunfeedError,
  type RunState,
  type RunStatus,
  type StoredEvent,
} from '#libs/events';
import type { ThreadTarget } from './keep-alive-thread.js';

export interface RunCheck extends Askings {
  runId: string;
  /** Whether to record a sign of life. */
  alive: boolean;
}

export interface RunUpdate {
  /** Null for a run that does not exist yet. */
  status: RunStatus | null;
  /** Seconds. */
  idleTimeout: number | null;
  /** What closed the questions, and the ending. */
  events: Envelope[];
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
  const envelopes = events.map(({ json }) => parseToJsValues(json) as Envelope);
  return { status: state?.status ?? null, idleTimeout: state?.options?.idle_timeout ?? null, events: envelopes };
}

export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener('abort', () => resolve())));
}
