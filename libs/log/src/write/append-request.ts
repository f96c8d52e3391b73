// This module defines what a caller passes to `RunLog.append`, and what it gets back.
import type { DraftOrPack, RunOptions, RunState, RunStatus, Takeover } from '#libs/events';

export interface Idempotency {
  /** Scoped to the run. */
  key: string;
  /** How many events were sent under this key before these. Repeats are skipped, and events that were overtaken refused. */
  offset: number;
  /** If given, a repeat with another fingerprint is refused. */
  fingerprint?: string;
  /** Counts in another unit than events, for input that a retry may split into other events. `offset` is in it too. */
  measure?: Measure;
  /** Hears the offset that the key has reached, if that is past `offset`. May be called repeatedly. */
  onRepeat?: (reached: number) => void;
}

export interface Measure {
  /** Of all the request's events. */
  size: number;
  /** The request's events without their first `skipped` units. */
  after(skipped: number): readonly DraftOrPack[];
}

/** What a guard sees: the run as it is at the moment of the write. */
export interface RunSnapshot {
  state: RunState;
  /** When the run was last written to, by the broker's clock. */
  time: number;
  position: number;
}

/** All or nothing. A request with no events still writes, which creates the run or shows that it is alive. */
export interface AppendRequest {
  /** Offsets and results count each delta of a pack as an event. */
  events: readonly DraftOrPack[];
  /** Merged into the run's options before the events are taken, unless the idempotency key shows a retry. */
  options?: RunOptions;
  /** The request comes ahead of a run's start. Like the start itself, it gets `run_exists` if it would change a label. */
  starts?: boolean;
  /** Like `options`, but only for those that the run does not have yet. */
  defaults?: RunOptions;
  idempotency?: Idempotency;
  /** The attempt that writes. Unless it is the current one and has not stopped, it gets `attempt_ended`. */
  attempt?: number;
  /** Begins a new attempt, and takes no events. It is for `RunLog.resume`. */
  takeover?: Takeover;
  /** Decides atomically with the write: throw to refuse, return false to do nothing. May be called repeatedly. */
  guard?: (run: RunSnapshot | undefined) => boolean;
  /** Like `guard`, but not called for a request whose events are all stored already. Throw to refuse. */
  unlessRepeated?: (run: RunSnapshot | undefined, notYetStored: readonly DraftOrPack[]) => void;
  /** Set by redaction.ts, once it has applied rules. */
  redacted?: true;
  /** Replaces the run with a tombstone, and takes no events. The persister then removes what it held. */
  delete?: true;
}

export interface AppendResult {
  /** Null if no event was stored. Under an idempotency key the range covers all that the key has stored. */
  first: number | null;
  last: number | null;
  /** Events that came after the ending, or after their attempt stopped. */
  ignored: number;
  /** The run after this request. Absent only if a guard declined an unknown run. */
  state: RunState | undefined;
  /** Set if the run's ending is among this request's events. */
  ending?: RunStatus;
}
