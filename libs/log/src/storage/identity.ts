// This module keeps a log's id, and that of the database it feeds, in the metadata of its first stream.
import { setTimeout as sleep } from 'node:timers/promises';
import type { StreamInfo } from 'nats';
import { Broker, isRefusal } from '../nats/broker.js';
import type { BrokerOptions } from '../nats/connection-options.js';

const STREAM_NOT_FOUND = 10059;
const FORMAT_1_CONSUMER = /^(?:persister|webhooks)-([0-9a-f]{8})$/;
const RETRY_PAUSE = 100;
const REFRESH_INTERVAL = 5_000;
/**
 * Follows the database's id, so that older apps take the log for another deployment's and print this as the reason.
 * The comma keeps their RUNFEED_REPLACES, which is a list, from ever matching.
 */
const FENCE = ', which needs a later release of Runfeed';

/** A `fenced` log refuses the apps that cannot read packed deltas. A `packed` one also lets writers pack them. */
export type UpgradeStage = 'fenced' | 'packed';

export interface LogIdentity {
  /** Absent until the log is first paired. */
  logId?: string;
  /** The database that it is paired with or, in format version 1, those that have consumers on it. */
  databaseIds: string[];
  /** Absent while older apps may use the log. */
  stage?: UpgradeStage;
}

/** Reads and writes the identity, and keeps a connection from being used on any log but the expected one. */
export class Identity {
  private expected: string | undefined;
  private readAt = -Infinity;
  private readonly stream: string;

  constructor(
    private readonly broker: Broker,
    /** Kept in line with the stage that was last read. */
    private readonly writers = { packsDeltas: false },
  ) {
    this.stream = broker.names.eventStream(0);
    // The next connection may lead to a log that was wiped or restored.
    broker.connectivity.subscribe((connected) => {
      if (connected) return;
      writers.packsDeltas = false;
      this.readAt = -Infinity;
    });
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
    if (logId && databaseId) return { logId, databaseIds: [databaseId.replace(FENCE, '')], stage: stageOf(info) };
    if (!info?.state.consumer_count) return { databaseIds: [] };
    const consumers = await this.broker.consumerNames(this.stream);
    return { databaseIds: [...new Set(consumers.flatMap((name) => FORMAT_1_CONSUMER.exec(name)?.[1] ?? []))] };
  }

  /** Lets a writer that never reads the identity, as an emitter, follow the stage. It never rejects. */
  async refresh(): Promise<void> {
    if (performance.now() - this.readAt < REFRESH_INTERVAL) return;
    this.readAt = performance.now();
    await this.info().catch(() => undefined);
  }

  async write(logId: string, databaseId: string, stage?: UpgradeStage): Promise<void> {
    const { config } = await this.broker.manage(({ streams }) => streams.info(this.stream));
    const metadata = {
      ...config.metadata,
      runfeed_log: logId,
      runfeed_database: stage ? databaseId + FENCE : databaseId,
      runfeed_packed: String(stage === 'packed'),
    };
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
    const info = await this.broker
      .manageWhileHeld(({ streams }) => streams.info(this.stream))
      .catch((error: unknown) => {
        if (isRefusal(error, STREAM_NOT_FOUND)) return undefined;
        throw error;
      });
    this.readAt = performance.now();
    this.writers.packsDeltas = stageOf(info) === 'packed';
    return info;
  }
}

function stageOf(info: StreamInfo | undefined): UpgradeStage | undefined {
  const { runfeed_database: database, runfeed_packed: packed } = info?.config.metadata ?? {};
  if (!database?.endsWith(FENCE)) return undefined;
  return packed === 'true' ? 'packed' : 'fenced';
}
