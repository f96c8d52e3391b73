// This module creates and configures the JetStream streams that hold the log, and fetches their messages.
import {
  DiscardPolicy,
  StorageType,
  type ClusterInfo,
  type PurgeOpts,
  type StreamConfig as FullStreamConfig,
  type StreamInfo as ClientStreamInfo,
} from 'nats';
import { RunfeedError, type RunKey } from '#libs/events';
import { isRefusal, type Broker } from '../nats/broker.js';
import { BrokerClock } from '../nats/broker-clock.js';
import type { RawMessage } from './record.js';
import { explainStreamRefusal, MAX_BYTES_REQUIRED } from '../nats/refusals.js';
import { askAnyReplica } from '../nats/replies.js';
import { shardOf, SHARDS, type Names } from './subjects.js';

const STREAM_NOT_FOUND = 10059;
const NAME_IN_USE = 10058;
const NO_MESSAGE = 10037;
/** Where every stream must have a size, the heads start with this share of a stream of records. */
const HEADS_SHARE = 1 / 8;
/** For a message's subject and headers, and the JSON that the leader puts around it. */
const REPLY_ROOM = 1024;

/** What the apps keep the streams set to. Emitters take the streams as they find them. */
export interface StreamSettings {
  /** Absent leaves existing streams as they are, so that a forgotten setting cannot cost them their copies. */
  replicas?: number;
  /** How many streams share the shards. Fixed once the log exists. */
  streams?: number;
  /** For each stream; absent leaves existing streams as they are, and gives new ones no limit. */
  maxBytes?: number;
}

/** A limit of 0 or less is no limit. */
export type StreamConfig = Partial<FullStreamConfig> & { name: string };

export interface StreamInfo extends ClientStreamInfo {
  /** The broker's clock, which every supported server tells. */
  ts: string;
  /** With a setting that is newer than the client. */
  config: FullStreamConfig & { persist_mode?: string };
}

/** Whether the stream refuses writes while a full store is trimmed. See retention/write-pause.ts. */
export function isPaused({ config }: StreamInfo): boolean {
  return config.metadata?.runfeed_paused_cut !== undefined;
}

type MessageQuery = { last_by_subj: string } | (({ seq: number } | { start_time: string }) & { next_by_subj?: string });

/** The streams of one log: which one holds a run, and how to get messages from them. */
export class Streams {
  readonly names: Names;
  readonly events: string[];
  readonly clock = new BrokerClock(async () => Date.parse((await this.info(this.events[0]!)).ts));
  /** By this process. */
  eventsWritten = 0;
  /** Whether writers may pack deltas, which older apps cannot read. `Identity` keeps it current. */
  packsDeltas = false;
  /** Whether this process is an API instance. `Heartbeats` sets it. */
  servesHttp = false;
  /** Where each stream was when it was last looked at. */
  private readonly placements = new Map<string, ClusterInfo | undefined>();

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
    const streams = new Streams(broker, await countStreams(broker, settings), settings);
    await streams.ensure(settings !== undefined);
    await streams.clock.read();
    return streams;
  }

  /** Creates what is missing, and applies a size limit that had to wait. */
  async ensure(update = this.settings?.maxBytes !== undefined): Promise<void> {
    // One at a time: creations at once can slip past the account's limits.
    for (const config of this.wanted()) {
      await this.ensureStream(config, update).catch((error: unknown) => {
        throw explainStreamRefusal(config.name, error);
      });
    }
  }

  /** The event streams, then those of blobs and of heads. */
  get all(): string[] {
    return [...this.events, this.names.blobsStream, this.names.headsStream];
  }

  /** How Runfeed makes each of `all`. */
  wanted(): StreamConfig[] {
    return streamConfigs(this.names, this.events.length, this.settings);
  }

  /** Changes some of a stream's settings, and keeps the rest. */
  async update({ config }: StreamInfo, changes: Partial<StreamConfig>): Promise<void> {
    await this.broker
      .manage(({ streams }) => streams.update(config.name, changes))
      .catch((error: unknown) => {
        throw explainStreamRefusal(config.name, error);
      });
  }

  indexOf(key: RunKey): number {
    return shardOf(key) % this.events.length;
  }

  of(key: RunKey): string {
    return this.names.eventStream(this.indexOf(key));
  }

  async info(stream: string): Promise<StreamInfo> {
    const info = await readStream(this.broker, stream);
    this.placements.set(stream, info.cluster);
    return info;
  }

  /** The most bytes to store in one message, so that the leader's answer, which is in base64, fits in `max_payload`. */
  get messageLimit(): number {
    return Math.max(Math.floor((this.broker.maxPayload * 3) / 4) - REPLY_ROOM, REPLY_ROOM);
  }

  /**
   * The answer is the leader's, and so is stale only if a deposed leader has yet to learn of that. An exception is a
   * message above `messageLimit` that has to cross a leaf node's link. Older releases store such messages, and the
   * leader's answer would cut that link for all who use it.
   */
  async get(stream: string, query: MessageQuery): Promise<RawMessage | undefined> {
    if (this.isLocal(stream)) return this.getFromLeader(stream, query);
    const [copy] = await this.getFromReplica(stream, query, 1);
    if (!copy || copy.data.length <= this.messageLimit) return this.getFromLeader(stream, query);
    if (!('last_by_subj' in query)) return copy;
    const later = await this.get(stream, { seq: copy.position + 1, next_by_subj: query.last_by_subj });
    return later ? this.get(stream, query) : copy;
  }

  /** Many messages in one round trip, from any replica: it may lack the newest ones. */
  getMany(stream: string, request: MessageQuery & { batch: number; max_bytes?: number }): Promise<RawMessage[]> {
    return this.getFromReplica(stream, request);
  }

  async purge(stream: string, request: PurgeOpts): Promise<number> {
    return (await this.broker.manage(({ streams }) => streams.purge(stream, request))).purged;
  }

  /** Whether the stream is on the server or in the cluster that this process is connected to. */
  private isLocal(stream: string): boolean {
    const placement = this.placements.get(stream);
    if (!placement) return true;
    const { server } = this.broker;
    return placement.leader === server?.server_name || (!!placement.name && placement.name === server?.cluster);
  }

  /** Writers wait for this, so it avoids the client's request. */
  private async getFromLeader(stream: string, query: MessageQuery): Promise<RawMessage | undefined> {
    type Reply = { message: { subject: string; seq: number; time: string; data?: string } };
    try {
      const reply = await this.broker.request<Reply>(this.names.api(`STREAM.MSG.GET.${stream}`), JSON.stringify(query));
      const { subject, seq, time, data = '' } = reply.message;
      return { subject, position: seq, time: Date.parse(time), data: Buffer.from(data, 'base64') };
    } catch (error) {
      if (isRefusal(error, NO_MESSAGE)) return undefined;
      throw error;
    }
  }

  private async getFromReplica(stream: string, request: MessageQuery, most?: number): Promise<RawMessage[]> {
    const replies = await askAnyReplica(this.broker, `DIRECT.GET.${stream}`, request, most);
    return replies.map(({ headers, data }) => ({
      subject: headers?.last('Nats-Subject') ?? '',
      position: Number(headers?.last('Nats-Sequence')),
      time: Date.parse(headers?.last('Nats-Time-Stamp') ?? ''),
      data,
    }));
  }

  private async ensureStream(config: StreamConfig, update: boolean): Promise<void> {
    const info = await findStream(this.broker, config.name);
    if (!info) return this.create(config, update);
    this.placements.set(config.name, info.cluster);
    // Changing a paused stream could undo what the persister does to it at the same moment.
    if (!update || isPaused(info)) return;
    const current = info.config;
    const max_bytes = safeLimit(info, config.max_bytes ?? current.max_bytes);
    const num_replicas = config.num_replicas ?? current.num_replicas;
    if (current.num_replicas === num_replicas && current.max_bytes === max_bytes) return;
    await this.update(info, { num_replicas, max_bytes, discard: DiscardPolicy.New });
  }

  private async create(config: StreamConfig, update: boolean): Promise<void> {
    try {
      const { cluster } = await this.broker.manage(({ streams }) => streams.add(config));
      this.placements.set(config.name, cluster);
    } catch (error) {
      if (isRefusal(error, NAME_IN_USE)) return this.ensureStream(config, update);
      const maxBytes = this.settings?.maxBytes;
      if (!isRefusal(error, MAX_BYTES_REQUIRED) || maxBytes === undefined || config.max_bytes) throw error;
      const sized = { max_bytes: Math.ceil(maxBytes * HEADS_SHARE), metadata: { runfeed_grows: 'true' } };
      await this.create({ ...config, ...sized }, false);
    }
  }
}

/** The number of event streams: the one that the log was created with, else the one that it will be. */
export async function countStreams(broker: Broker, settings: StreamSettings | undefined): Promise<number> {
  const first = await findStream(broker, broker.names.eventStream(0));
  const existing = Number(first?.config.metadata?.runfeed_streams) || undefined;
  if (existing && settings?.streams && existing !== settings.streams) {
    throw new RunfeedError(
      'invalid_request',
      `RUNFEED_NATS_STREAMS must be ${existing}, the number this log was created with.`,
    );
  }
  return existing ?? settings?.streams ?? 1;
}

export function streamConfigs(names: Names, count: number, settings: StreamSettings = {}): StreamConfig[] {
  // A full stream refuses writes: evicting would lose acknowledged events.
  const common = {
    storage: StorageType.File,
    num_replicas: settings.replicas,
    allow_direct: true,
    discard: DiscardPolicy.New,
  };
  const bounded = { ...common, max_bytes: settings.maxBytes };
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

function readStream(broker: Broker, name: string): Promise<StreamInfo> {
  return broker.manage(({ streams }) => streams.info(name) as Promise<StreamInfo>);
}

export async function findStream(broker: Broker, name: string): Promise<StreamInfo | undefined> {
  try {
    return await readStream(broker, name);
  } catch (error) {
    if (isRefusal(error, STREAM_NOT_FOUND)) return undefined;
    throw error;
  }
}

/** The server evicts down to a lowered limit whatever the discard policy, so that waits until there is ample room. */
function safeLimit({ config, state }: StreamInfo, wanted: number): number {
  const current = config.max_bytes;
  const lowers = wanted !== -1 && (current === -1 || wanted < current);
  return lowers && state.bytes > wanted / 2 ? current : wanted;
}
