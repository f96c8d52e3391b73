// This module keeps a log's id, and that of the database it feeds, in the metadata of its first stream.
import { setTimeout as sleep } from 'node:timers/promises';
import type { StreamInfo } from 'nats';
import { Broker, isRefusal } from '../nats/broker.js';
import type { BrokerOptions } from '../nats/connection-options.js';

const STREAM_NOT_FOUND = 10059;
const FORMAT_1_CONSUMER = /^(?:persister|webhooks)-([0-9a-f]{8})$/;
const RETRY_PAUSE = 100;

export interface LogIdentity {
  /** Absent until the log is first paired. */
  logId?: string;
  /** The database that it is paired with or, in format version 1, those that have consumers on it. */
  databaseIds: string[];
}

/** Reads and writes the identity, and keeps a connection from being used on any log but the expected one. */
export class Identity {
  private expected: string | undefined;
  private readonly stream: string;

  constructor(private readonly broker: Broker) {
    this.stream = broker.names.eventStream(0);
  }

  /** Connects only for this, and creates nothing. */
  static async peek(options: BrokerOptions): Promise<LogIdentity> {
    const broker = await Broker.connect(options);
    return new Identity(broker).read().finally(() => broker.close());
  }

  /** Whether NATS is there, but must not be used yet. */
  get held(): boolean {
    return this.broker.linked && !this.broker.connected;
  }

  async read(): Promise<LogIdentity> {
    const info = await this.info();
    const { runfeed_log: logId, runfeed_database: databaseId } = info?.config.metadata ?? {};
    if (logId && databaseId) return { logId, databaseIds: [databaseId] };
    if (!info?.state.consumer_count) return { databaseIds: [] };
    const consumers = await this.broker.consumerNames(this.stream);
    return { databaseIds: [...new Set(consumers.flatMap((name) => FORMAT_1_CONSUMER.exec(name)?.[1] ?? []))] };
  }

  async write(logId: string, databaseId: string): Promise<void> {
    const { config } = await this.broker.manage(({ streams }) => streams.info(this.stream));
    const metadata = { ...config.metadata, runfeed_log: logId, runfeed_database: databaseId };
    await this.broker.manage(({ streams }) => streams.update(this.stream, { metadata }));
  }

  /** From here on the connection counts as away, after each reconnect too, unless it is seen to lead to this log. */
  expect(logId: string): void {
    this.expected = logId;
    this.broker.holdOnReconnect(() => void this.confirmWithRetries());
  }

  /** The connection counts as away until the next `expect` is confirmed. */
  expectNone(): void {
    this.expected = undefined;
    this.broker.hold(true);
  }

  /** Reads the identity, and holds or releases the connection accordingly. */
  async confirm(): Promise<LogIdentity> {
    const identity = await this.read();
    this.broker.hold(this.expected === undefined || identity.logId !== this.expected);
    return identity;
  }

  /** JetStream may answer some time after the server does. */
  private async confirmWithRetries(): Promise<void> {
    while (this.broker.linked) {
      try {
        await this.confirm();
        return;
      } catch {
        await sleep(RETRY_PAUSE, undefined, { ref: false });
      }
    }
  }

  private async info(): Promise<StreamInfo | undefined> {
    try {
      return await this.broker.manageWhileHeld(({ streams }) => streams.info(this.stream));
    } catch (error) {
      if (isRefusal(error, STREAM_NOT_FOUND)) return undefined;
      throw error;
    }
  }
}
