// This module reads what the NATS account may use of JetStream, and what it does use.
import type { Broker } from './broker.js';

/** A limit of 0 or less is no limit, except that a `max_storage` of 0 allows nothing. */
export interface Quota {
  storage: number;
  streams: number;
  limits: {
    max_storage: number;
    max_streams: number;
    max_consumers: number;
    storage_max_stream_bytes: number;
    max_bytes_required: boolean;
  };
}

export interface Account extends Quota {
  /** An account may have a quota for each number of replicas instead, under `R1`, `R3` and so on. */
  tiers?: Record<string, Quota>;
}

export function readAccount(broker: Broker): Promise<Account> {
  return broker.api<Account>('INFO');
}

/** Nothing if the account allows no stream with that many replicas. */
export function quotaFor(account: Account, replicas: number): Quota | undefined {
  if (!account.tiers) return account;
  const tier = account.tiers[`R${replicas}`];
  if (!tier) return undefined;
  // A tier's use counts every copy, and its limit only one.
  return { ...tier, storage: tier.storage / replicas };
}
