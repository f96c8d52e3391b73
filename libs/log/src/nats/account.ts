// This module reads what the NATS account may use of JetStream, and what it does use.
import type { JetStreamUsageAccountLimits } from 'nats';
import type { Broker } from './broker.js';

/** A limit of 0 or less is no limit, except that a `max_storage` of 0 allows nothing. */
export type Quota = JetStreamUsageAccountLimits;

export interface Account extends Quota {
  /** An account may have a quota for each number of replicas instead, under `R1`, `R3` and so on. */
  tiers?: Record<string, Quota>;
}

export function readAccount(broker: Broker): Promise<Account> {
  return broker.manage((manager) => manager.getAccountInfo());
}

/** Nothing if the account allows no stream with that many replicas. */
export function quotaFor(account: Account, replicas: number): Quota | undefined {
  if (!account.tiers) return account;
  const tier = account.tiers[`R${replicas}`];
  if (!tier) return undefined;
  // A tier's use counts every copy, and its limit only one.
  return { ...tier, storage: tier.storage / replicas };
}
