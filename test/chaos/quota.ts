// The fault of a NATS account whose storage quota is used up.
import { NatsError, type NatsConnection } from 'nats';
import { withNats } from '../support/jetstream.js';
import { until } from '../support/servers.js';
import type { Fault } from './schedule.js';
import type { System } from './system.js';

const OTHER_STREAM = 'OTHER_APPLICATION';
const ACCOUNT_FULL = 10002;
const ROOM = 256 * 1024;

/**
 * Another application of the account takes the last free byte. The quota stays until Runfeed has trimmed all that the
 * log held at that moment, so a log that cannot be trimmed while it is full fails the run.
 */
export function quotaFault(system: System): Fault {
  const { cluster } = system;
  const inflict = () =>
    withNats(cluster.url, async (nats) => {
      await until(async () => (await system.logBounds()).every(({ last }) => last > 0), 'something to trim');
      const manager = await until(() => nats.jetstreamManager());
      await until(() => manager.streams.add({ name: OTHER_STREAM, subjects: ['other'] }));
      const { storage } = await until(() => manager.getAccountInfo());
      await cluster.setQuota(storage + ROOM);
      try {
        for (const size of [32_768, 2048, 128, 0]) await until(() => fill(nats, size), 'the quota to be used up');
        const full = await system.logBounds();
        const trimmed = async () => (await system.logBounds()).every(({ first }, at) => first > full[at].last);
        await until(trimmed, 'the full log to be trimmed', 120_000);
      } finally {
        await cluster.setQuota(undefined);
      }
      await until(() => manager.streams.purge(OTHER_STREAM));
    });
  return ['fill the NATS quota', inflict, { required: true }];
}

/** Writes messages of one size until one is refused. */
async function fill(nats: NatsConnection, size: number) {
  try {
    for (let left = 1000; left > 0; left--) await nats.jetstream().publish('other', new Uint8Array(size));
    return false;
  } catch (error) {
    if (error instanceof NatsError && error.api_error?.err_code === ACCOUNT_FULL) return true;
    throw error;
  }
}
