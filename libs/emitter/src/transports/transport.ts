// This module defines what a feed needs from its connection, be it HTTP, NATS or none.
import {
  parseToJsValues,
  type Draft,
  type Envelope,
  type RunOptions,
  type RunState,
  type RunStatus,
  type StoredEvent,
  type Warning,
} from '#libs/events';
import type { RunWebhook, WebhookOptions } from '../run/options.js';

export interface OutgoingBatch {
  readonly runId: string;
  readonly events: readonly Draft[];
  readonly options: RunOptions | undefined;
  /** Seconds, for a run that has no idle timeout yet. */
  readonly defaultIdleTimeout: number | undefined;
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
  /** What the server took for a mistake. */
  warnings?: Warning[];
}

export interface PollRequest {
  /** Whether to record a sign of life. */
  alive: boolean;
  questions: readonly string[];
  /** Milliseconds to wait for news. */
  wait: number;
  signal?: AbortSignal;
}

export interface RunUpdate {
  /** Null for a run that does not exist yet. */
  status: RunStatus | null;
  /** Seconds. */
  idleTimeout: number | null;
  /** What closed the questions, and the ending. */
  events: Envelope[];
}

export function updateOf(state: RunState | undefined, events: StoredEvent[]): RunUpdate {
  const envelopes = events.map(({ json }) => parseToJsValues(json) as Envelope);
  return { status: state?.status ?? null, idleTimeout: state?.options?.idle_timeout ?? null, events: envelopes };
}

export interface Transport {
  /**
   * Resolves once the whole batch is stored. After a temporary RunfeedError it may or may not be,
   * and sending the same batch again stores it once.
   */
  send(batch: OutgoingBatch): Promise<Acknowledgement>;
  /** Repeating it is harmless. */
  addWebhook(runId: string, webhook: WebhookOptions | string): Promise<RunWebhook | undefined>;
  /** Waiting here does not keep the process alive. */
  poll(runId: string, request: PollRequest): Promise<RunUpdate>;
  /** Leaves nothing that keeps the process alive. */
  close(): Promise<void>;
}
