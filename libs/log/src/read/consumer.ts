// This module reads a whole stream in order, through a JetStream consumer that keeps nothing and takes no acks.
import { AckPolicy, DeliverPolicy, type ConsumerInfo, type Msg } from 'nats';
import type { Subscription } from 'rxjs';
import { isRefusal, type Broker } from '../nats/broker.js';
import { hasMessageAfter, type Mark } from './positions.js';
import { addMessage, type ConsumedBatch } from './consumed-batch.js';
import { createConsumer, deleteConsumer } from './create-consumer.js';
import type { RawMessage } from '../storage/record.js';
import { collectReplies } from '../nats/replies.js';
import type { Streams } from '../storage/streams.js';

const BATCH_MESSAGES = 4_000;
const BATCH_BYTES = 8 * 1024 * 1024;
/** A consumer that says nothing for this long is given up. In a cluster another server can take its place. */
const SILENCE = { alone: 4_000, clustered: 1_500 };
const HEARTBEAT = 500;
/** The server removes the consumer of a process that died after this long. */
const INACTIVE_THRESHOLD = 30_000;
const NANOSECONDS = 1e6;
const TOO_MANY_CONSUMERS = 10026;
const ANY_ROLE = /^(persister|webhooks)[-_]/;

export interface PulledBatch extends Required<ConsumedBatch> {
  bytes: number;
  /** When the first message was stored, by the broker's clock. */
  since: number;
  /** The last message read, which may be an anchor and so no record. */
  through: Mark;
  /** Whether more is likely to be waiting. */
  full: boolean;
}

export interface ConsumerRequest {
  /** Begins the consumer's name. */
  role: 'persister' | 'webhooks';
  after: number;
  /** Whether to make room under `max_consumers` at the expense of other instances, which may be dead. */
  displace: boolean;
}

/** Gives each message after a position once and in order, or throws. After that, close it and open another. */
export class Consumer {
  private readonly connectivity: Subscription;
  private interrupted = false;
  private deliveries = 0;
  /** Whether the last wait brought nothing although the stream had more. */
  private starved = false;
  /** Whether the last wait brought nothing because the stream had nothing. */
  private idle = false;

  private constructor(
    private readonly streams: Streams,
    private readonly index: number,
    private readonly name: string,
    private readonly pullLimit: number,
    private position: number,
  ) {
    this.connectivity = streams.broker.connectivity.subscribe(() => (this.interrupted = true));
  }

  /** Nothing if the stream has all the consumers that it may have. */
  static async open(
    streams: Streams,
    index: number,
    { role, after, displace }: ConsumerRequest,
  ): Promise<Consumer | undefined> {
    const { broker } = streams;
    const stream = streams.names.eventStream(index);
    const limits = (await streams.info(stream)).config.consumer_limits;
    // No subject filter: even one that matches everything makes a consumer far slower.
    const config = {
      deliver_policy: DeliverPolicy.StartSequence,
      opt_start_seq: after + 1,
      ack_policy: AckPolicy.None,
      mem_storage: true,
      num_replicas: 1,
      inactive_threshold: Math.min(INACTIVE_THRESHOLD * NANOSECONDS, limits?.inactive_threshold || Infinity),
    };
    const create = (): Promise<ConsumerInfo> => createConsumer(broker, stream, role, config);
    const createInPlaceOf = (names: RegExp): Promise<ConsumerInfo> =>
      deleteConsumers(broker, stream, names).then(create);
    const ifRoom = (error: unknown): undefined => {
      if (!isRefusal(error, TOO_MANY_CONSUMERS)) throw error;
    };
    let created = await create().catch(ifRoom);
    if (!created && !displace) return undefined;
    created ??= await createInPlaceOf(new RegExp(`^${role}[-_]`)).catch(ifRoom);
    // Two instances of the other role may hold every place, and one is enough for them.
    created ??= await createInPlaceOf(ANY_ROLE);
    // Format version 1 had durable consumers, named so. One that cannot be deleted holds nothing back.
    deleteConsumers(broker, stream, new RegExp(`^${role}-`)).catch(() => undefined);
    // The server writes its max_request_batch into the consumer, and refuses a larger pull.
    return new Consumer(streams, index, created.name, created.config.max_batch || BATCH_MESSAGES, after);
  }

  /** What the stream has, or else the first message to come within `wait` milliseconds. */
  async next(wait: number): Promise<PulledBatch | undefined> {
    let { messages, full } = this.idle ? { messages: [], full: false } : await this.pullWaiting();
    this.idle = false;
    if (messages.length === 0) {
      [messages, full] = [await this.pullFirst(wait), false];
    }
    if (messages.length > 0) return this.decode(messages, full);
    // A lost last message leaves no gap in the deliveries, and neither does a replica that is cut off.
    const starved = await hasMessageAfter(this.streams, this.index, this.position);
    if (starved && this.starved) throw new Error('the consumer gets nothing although the log has more');
    [this.starved, this.idle] = [starved, !starved];
    return undefined;
  }

  close(): void {
    const { broker, names } = this.streams;
    this.connectivity.unsubscribe();
    deleteConsumer(broker, names.eventStream(this.index), this.name).catch(() => undefined);
  }

  /** Fills a batch with as many pulls as the server's limit makes necessary. */
  private async pullWaiting(): Promise<{ messages: Msg[]; full: boolean }> {
    const messages: Msg[] = [];
    for (let bytes = 0; ;) {
      const batch = Math.min(this.pullLimit, BATCH_MESSAGES - messages.length);
      const pulled = await this.pull({ batch, max_bytes: BATCH_BYTES - bytes, no_wait: true }, 0);
      for (const message of pulled) bytes += message.data.length;
      messages.push(...pulled);
      const full = messages.length === BATCH_MESSAGES || bytes > BATCH_BYTES / 2;
      if (full || pulled.length < batch) return { messages, full };
    }
  }

  private pullFirst(wait: number): Promise<Msg[]> {
    const request = { batch: 1, expires: wait * NANOSECONDS };
    // The server refuses a heartbeat that does not fit twice into the wait.
    if (!this.streams.broker.clustered || wait <= 2 * HEARTBEAT) return this.pull(request, wait);
    return this.pull({ ...request, idle_heartbeat: HEARTBEAT * NANOSECONDS }, HEARTBEAT);
  }

  /** `quiet` is for how many milliseconds a server that is well may say nothing. */
  private pull(request: { batch: number } & Record<string, unknown>, quiet: number): Promise<Msg[]> {
    // The stream may be another one after a reconnect, so the caller must check its position again.
    if (this.interrupted) throw new Error('the connection dropped');
    const path = `CONSUMER.MSG.NEXT.${this.streams.names.eventStream(this.index)}.${this.name}`;
    const silence = quiet + (this.streams.broker.clustered ? SILENCE.clustered : SILENCE.alone);
    return collectReplies(this.streams.broker, path, request, { silence, most: request.batch });
  }

  private decode(messages: Msg[], full: boolean): PulledBatch | undefined {
    const batch: Required<ConsumedBatch> = { stream: this.index, records: [], unreadable: [], deltas: [] };
    let bytes = 0;
    let since = 0;
    let last: RawMessage | undefined;
    this.starved = false;
    for (const { subject, data, reply = '' } of messages) {
      const { position, time, delivery } = placeOf(reply);
      if (delivery !== ++this.deliveries) throw new Error('a message was lost on its way from the log');
      // A replica that lags may start the consumer before the position that was asked for.
      if (position <= this.position) continue;
      this.position = position;
      last = { subject, data, position, time };
      bytes += data.length;
      since ||= time;
      addMessage(batch, last);
    }
    return last && { ...batch, bytes, since, through: { position: last.position, time: last.time }, full };
  }
}

async function deleteConsumers(broker: Broker, stream: string, pattern: RegExp): Promise<void> {
  const names = (await broker.consumerNames(stream)).filter((name) => pattern.test(name));
  await Promise.allSettled(names.map((name) => deleteConsumer(broker, stream, name)));
}

/** A reply subject is `$JS.ACK.[domain.account.]stream.consumer.attempts.position.delivery.nanoseconds.pending`. */
function placeOf(reply: string): Mark & { delivery: number } {
  const tokens = reply.split('.');
  const at = tokens.length === 9 ? 5 : 7;
  // Cut as text: the nanoseconds do not fit a number, and rounding could change the millisecond.
  return { position: Number(tokens[at]), delivery: Number(tokens[at + 1]), time: Number(tokens[at + 2]!.slice(0, -6)) };
}
