// This module defines what a feed needs from its connection, be it HTTP, NATS or none.
import {
  messageOf,
  parseToJsValues,
  RunfeedError,
  stringifyJson,
  type Draft,
  type Resumption,
  type RunOptions,
  type Warning,
} from '#libs/events';
import type { BatchItem } from '../delivery/deltas.js';
import type { ChannelTransport } from '../channel/channel-transport.js';
import type { AttemptStart } from '../run/attempt.js';
import type { RunWebhook, WebhookOptions } from '../run/options.js';

export interface OutgoingBatch {
  readonly runId: string;
  readonly items: readonly BatchItem[];
  readonly options: RunOptions | undefined;
  /** Added before the events are stored. A feed without a server ignores it. */
  readonly webhook: WebhookOptions | string | undefined;
  /** Seconds, for a run that has no idle timeout yet. */
  readonly defaultIdleTimeout: number | undefined;
  /** The run handle's idempotency key. */
  readonly key: string;
  /** How many events were sent under the key before these. */
  readonly offset: number;
  /** Set if the run was begun with `resume`. The batch is refused once that attempt is over. */
  readonly attempt: number | undefined;
}

/** What a run is given when it begins, with its first batch or by a takeover. */
export type Opening = Pick<OutgoingBatch, 'options' | 'webhook' | 'defaultIdleTimeout'>;

export interface TakeoverRequest extends Opening {
  readonly runId: string;
  /** The `run.started`, which is stored only if this is the first attempt. */
  readonly started: Draft;
  /** A repeat under the same key gives the same attempt. */
  readonly key: string;
}

export interface Takeover extends AttemptStart {
  /** The run's last sequence. */
  sequence: number;
  warnings?: Warning[];
  webhook?: RunWebhook;
}

/** Gives the agent the values that it would get over HTTP. */
export function takeoverOf(resumption: Resumption): Takeover {
  return parseToJsValues(stringifyJson(resumption)) as Takeover;
}

export interface Acknowledgement {
  /** The last sequence stored under the batch's key. */
  last: number | null;
  /** Events that came after the run's ending. */
  ignored: number;
  /** What the server took for a mistake. */
  warnings?: Warning[];
  webhook?: RunWebhook;
}

/** After a temporary error the batch may or may not be stored, and sending it again stores it once. */
export type Outcome = Acknowledgement | RunfeedError;
export type OutcomeListener = (index: number, outcome: Outcome) => void;

/** Anything else is a fault in this process, which a retry would only repeat. */
export function asRunfeedError(cause: unknown): RunfeedError {
  return cause instanceof RunfeedError ? cause : new UnexpectedError('internal', messageOf(cause), {}, { cause });
}

class UnexpectedError extends RunfeedError {
  override get temporary(): boolean {
    return false;
  }
}

export interface Transport {
  readonly channel: ChannelTransport;
  /** The secret that it connects with, if that is not the API key. */
  readonly credential?: string;
  /** Whether sending costs so little that nothing is gained by waiting for more events. */
  readonly inProcess?: boolean;
  /**
   * Stores batches of different runs, each all or nothing, and tells the outcome of each once.
   * Resolves when another request may take this one's place, and never rejects.
   */
  send(batches: readonly OutgoingBatch[], onOutcome: OutcomeListener): Promise<void>;
  /** Starts the run, or takes it over as a new attempt. */
  resume(request: TakeoverRequest): Promise<Takeover>;
  /** The same connection, acting in another tenant. It is closed with this one. */
  forTenant(tenant: string): Transport;
  /** Leaves nothing that keeps the process alive. */
  close(): Promise<void>;
}
