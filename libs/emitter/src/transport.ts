import type { Draft, RunOptions } from '#libs/events';

export interface OutgoingBatch {
  readonly runId: string;
  readonly events: readonly Draft[];
  readonly options: RunOptions | undefined;
  /** The run handle's idempotency key. */
  readonly key: string;
  /** How many events were sent under the key before these. */
  readonly offset: number;
}

export interface Acknowledgement {
  /** The last sequence stored under the batch's key. */
  last: number | null;
  /** Events that came after the run's ending. */
  ignored: number;
}

export interface Transport {
  /**
   * Resolves once the whole batch is stored. After a temporary RunfeedError it may or may not be,
   * and sending the same batch again stores it once.
   */
  send(batch: OutgoingBatch): Promise<Acknowledgement>;
  /** Leaves nothing that keeps the process alive. */
  close(): Promise<void>;
}
