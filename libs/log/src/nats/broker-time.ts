// This module reads the NATS server's time for a caller that has not opened the log.
import { Broker } from './broker.js';
import type { BrokerOptions } from './connection-options.js';
import type { StreamInfo } from '../storage/streams.js';

/** Connects only to ask the time, and creates nothing. The broker tells it with a stream's state, so it fails without the log. */
export async function readBrokerTime(options: BrokerOptions): Promise<number> {
  const broker = await Broker.connect(options);
  try {
    return Date.parse((await broker.api<StreamInfo>(`STREAM.INFO.${broker.names.eventStream(0)}`)).ts);
  } finally {
    await broker.close();
  }
}
