import { RunfeedError } from '#libs/events';
import { isRefusal, type Broker } from './broker.js';
import { BrokerClock } from './broker-clock.js';
import type { RawMessage } from './record.js';
import { collectReplies } from './replies.js';
import { shardOf, SHARDS, type Names } from './subjects.js';

const STREAM_NOT_FOUND = 10059;
const NAME_IN_USE = 10058;
const NO_MESSAGE = 10037;

/** What the apps keep the streams set to. Emitters take the streams as they find them. */
export interface StreamSettings {
  /** Absent leaves existing streams as they are, so that a forgotten setting cannot cost them their copies. */
  replicas?: number;
  /** How many streams share the shards. Fixed once the log exists. */
  streams?: number;
  /** For each stream; absent means as much as the server allows. */
  maxBytes?: number;
}

export interface StreamInfo {
  /** The broker's clock. */
  ts: string;
  config: { metadata?: Record<string, string> } & Record<string, unknown>;
  state: {
    first_seq: number;
    first_ts: string;
    last_seq: number;
    bytes: number;
    messages: number;
    consumer_count: number;
  };
}

type MessageQuery = { last_by_subj: string } | (({ seq: number } | { start_time: string }) & { next_by_subj?: string });

/** The streams of one log: which one holds a run, and how to get messages from them. */
export class Streams {
  readonly names: Names;
  readonly events: string[];
  readonly clock = new BrokerClock(async () => Date.parse((await this.info(this.events[0]!)).ts));
  /** By this process. */
  eventsWritten = 0;

  private constructor(
    readonly broker: Broker,
    count: number,
    private readonly settings: StreamSettings | undefined,
  ) {
    this.names = broker.names;
    this.events = Array.from({ length: count }, (_, index) => this.names.eventStream(index));
  }

  /** Creates what is missing. With `settings`, also brings what exists in line with them. */
  static async open(broker: Broker, settings?: StreamSettings): Promise<Streams> {
    const existing =
      Number((await findStream(broker, broker.names.eventStream(0)))?.config.metadata?.runfeed_streams) || undefined;
    if (existing && settings?.streams && existing !== settings.streams) {
      throw new RunfeedError(
        'invalid_request',
        `RUNFEED_NATS_STREAMS must be ${existing}, the number this log was created with.`,
      );
    }
    const count = existing ?? settings?.streams ?? 1;
    const streams = new Streams(broker, count, settings);
    await streams.ensure(settings !== undefined);
    await streams.clock.read();
    return streams;
  }

  /** Creates what is missing, and applies a size limit that had to wait. */
  async ensure(update = this.settings?.maxBytes !== undefined): Promise<void> {
    const configs = streamConfigs(this.names, this.events.length, this.settings);
    await Promise.all(configs.map((config) => ensureStream(this.broker, config, update)));
  }

  indexOf(runId: string): number {
    return shardOf(runId) % this.events.length;
  }

  of(runId: string): string {
    return this.names.eventStream(this.indexOf(runId));
  }

  info(stream: string): Promise<StreamInfo> {
    return this.broker.api(`STREAM.INFO.${stream}`);
  }

  /** Asks the stream's leader, so the answer is never stale. */
  async get(stream: string, query: MessageQuery): Promise<RawMessage | undefined> {
    type Reply = { message: { subject: string; seq: number; time: string; data?: string } };
    try {
      const {
        subject,
        seq,
        time,
        data = '',
      } = (await this.broker.api<Reply>(`STREAM.MSG.GET.${stream}`, query)).message;
      return { subject, position: seq, time: Date.parse(time), data: Buffer.from(data, 'base64') };
    } catch (error) {
      if (isRefusal(error, NO_MESSAGE)) return undefined;
      throw error;
    }
  }

  /** Many messages in one round trip, from any replica: it may lack the newest ones. */
  async getMany(stream: string, request: MessageQuery & { batch: number; max_bytes?: number }): Promise<RawMessage[]> {
    const replies = await collectReplies(this.broker, `DIRECT.GET.${stream}`, request, { silence: 4_000 });
    return replies.map(({ headers, data }) => ({
      subject: headers?.last('Nats-Subject') ?? '',
      position: Number(headers?.last('Nats-Sequence')),
      time: Date.parse(headers?.last('Nats-Time-Stamp') ?? ''),
      data,
    }));
  }

  async purge(stream: string, request: { seq?: number; filter?: string }): Promise<number> {
    return (await this.broker.api<{ purged: number }>(`STREAM.PURGE.${stream}`, request)).purged;
  }
}

type StreamConfig = { name: string } & Record<string, unknown>;

function streamConfigs(names: Names, count: number, settings: StreamSettings = {}): StreamConfig[] {
  const common = { storage: 'file', num_replicas: settings.replicas, allow_direct: true };
  // A full stream refuses writes: evicting would lose acknowledged events.
  const bounded = { ...common, discard: 'new', max_bytes: settings.maxBytes ?? -1 };
  const shards = Array.from({ length: SHARDS }, (_, shard) => shard);
  const events = Array.from({ length: count }, (_, index) => ({
    ...bounded,
    name: names.eventStream(index),
    subjects:
      count === 1
        ? [names.all('events')]
        : shards.filter((s) => s % count === index).map((s) => names.all('events', s)),
    republish: { src: names.all('events'), dest: names.all('live') },
    metadata: { runfeed_streams: String(count) },
  }));
  return [
    ...events,
    { ...bounded, name: names.blobsStream, subjects: [names.all('blobs')] },
    { ...common, name: names.headsStream, subjects: [names.all('heads')], max_msgs_per_subject: 1 },
  ];
}

async function findStream(broker: Broker, name: string): Promise<StreamInfo | undefined> {
  try {
    return await broker.api<StreamInfo>(`STREAM.INFO.${name}`);
  } catch (error) {
    if (isRefusal(error, STREAM_NOT_FOUND)) return undefined;
    throw error;
  }
}

async function ensureStream(broker: Broker, config: StreamConfig, update: boolean): Promise<void> {
  const info = await findStream(broker, config.name);
  if (!info) {
    await broker.api(`STREAM.CREATE.${config.name}`, config).catch(async (error: unknown) => {
      if (!isRefusal(error, NAME_IN_USE)) throw error;
      await ensureStream(broker, config, update);
    });
  } else if (update) {
    const current = info.config;
    const max_bytes = safeLimit(info, Number(config.max_bytes ?? -1));
    const num_replicas = config.num_replicas ?? current.num_replicas;
    if (current.num_replicas === num_replicas && current.max_bytes === max_bytes) return;
    await broker.api(`STREAM.UPDATE.${config.name}`, { ...current, ...config, num_replicas, max_bytes });
  }
}

/** The server evicts down to a lowered limit whatever the discard policy, so that waits until there is ample room. */
function safeLimit({ config, state }: StreamInfo, wanted: number): number {
  const current = Number(config.max_bytes);
  const lowers = wanted !== -1 && (current === -1 || wanted < current);
  return lowers && state.bytes > wanted / 2 ? current : wanted;
}
