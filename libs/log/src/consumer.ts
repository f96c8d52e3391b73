import type { Msg } from 'nats';
import { concatMap, defer, finalize, repeat, retry, timer, type Observable } from 'rxjs';
import type { Broker } from './broker.js';
import { decodeRecord, UnreadableRecord, type LogRecord, type RawMessage } from './record.js';
import { collectReplies } from './replies.js';
import { runIdOf } from './subjects.js';

const ACK_WAIT = 8_000;
const LONG_POLL = 5_000;
const NANOSECONDS = 1e6;
const DONE = Buffer.from('+ACK');
const IN_PROGRESS = Buffer.from('+WPI');
const GIVEN_BACK = Buffer.from('-NAK');

export interface Unreadable extends RawMessage {
  runId?: string;
  reason: string;
}

export interface ConsumedBatch {
  stream: number;
  /** In no promised order: other instances hold other records, and any record may come again. */
  records: LogRecord[];
  unreadable: Unreadable[];
}

export interface ConsumerOptions {
  /** Instances that give the same name share the work. */
  name: string;
  /** Milliseconds to let records gather after a batch that was not full. Larger batches are cheaper. */
  linger(): number;
  /** The batch is acknowledged when this resolves. If it rejects, it is called again with the same batch. */
  handle(batch: ConsumedBatch): Promise<void>;
  onError(error: unknown): void;
}

const PULL = { batch: 4_000, max_bytes: 8 * 1024 * 1024, no_wait: true };

/** Follows one stream until unsubscribed, pulling the next batch only when the last is done. */
export function consume(broker: Broker, stream: string, index: number, options: ConsumerOptions): Observable<void> {
  const path = `${stream}.${options.name}`;
  const backOff = retry<void>({
    delay: (error, attempt) => (options.onError(error), timer(Math.min(50 * 2 ** attempt, 2_000))),
    resetOnSuccess: true,
  });
  let full = false;

  const pull = async (): Promise<Msg[]> => {
    const next = `CONSUMER.MSG.NEXT.${path}`;
    let messages = await collectReplies(broker, next, PULL, { silence: 4_000, most: PULL.batch });
    if (messages.length === 0) {
      const wait = { batch: 1, expires: LONG_POLL * NANOSECONDS };
      messages = await collectReplies(broker, next, wait, { silence: LONG_POLL + 2_000, most: 1 });
    }
    const bytes = messages.reduce((sum, { data }) => sum + data.length, 0);
    full = messages.length === 0 || messages.length === PULL.batch || bytes > PULL.max_bytes / 2;
    return messages;
  };

  const work = (messages: Msg[]): Observable<void> => {
    const batch = decodeBatch(index, messages);
    let done = false;
    const answer = (verdict: Buffer): void => messages.forEach(({ reply = '' }) => broker.notify(reply, verdict));
    const holding = setInterval(() => answer(IN_PROGRESS), ACK_WAIT / 3);
    return defer(async () => {
      if (batch.records.length + batch.unreadable.length > 0) await options.handle(batch);
      answer(DONE);
      done = true;
    }).pipe(
      backOff,
      finalize(() => {
        clearInterval(holding);
        // At shutdown, another instance should not have to wait for these.
        if (!done) answer(GIVEN_BACK);
      }),
    );
  };

  const batches = defer(pull).pipe(concatMap(work), repeat({ delay: () => timer(full ? 0 : options.linger()) }));
  return defer(() => createConsumer(broker, stream, options.name)).pipe(
    concatMap(() => batches),
    backOff,
  );
}

export async function createConsumer(broker: Broker, stream: string, name: string): Promise<void> {
  // No subject filter: even one that matches everything makes a consumer far slower.
  const config = {
    durable_name: name,
    ack_policy: 'explicit',
    ack_wait: ACK_WAIT * NANOSECONDS,
    max_ack_pending: 50_000,
  };
  await broker.api(`CONSUMER.CREATE.${stream}.${name}`, { stream_name: stream, config });
}

function decodeBatch(stream: number, messages: Msg[]): ConsumedBatch {
  const batch: ConsumedBatch = { stream, records: [], unreadable: [] };
  for (const { subject, data, reply = '' } of messages) {
    const { position, time } = placeOf(reply);
    const raw = { subject, data, position, time };
    try {
      const record = decodeRecord(raw);
      if (record) batch.records.push(record);
    } catch (error) {
      if (!(error instanceof UnreadableRecord)) throw error;
      batch.unreadable.push({ ...raw, runId: runIdOf(subject), reason: error.message });
    }
  }
  return batch;
}

/** An ack subject is `$JS.ACK.[domain.account.]stream.consumer.deliveries.position.delivery.time.pending`. */
function placeOf(reply: string): { position: number; time: number } {
  const tokens = reply.split('.');
  const at = tokens.length === 9 ? 5 : 7;
  return { position: Number(tokens[at]), time: Math.floor(Number(tokens[at + 2]) / NANOSECONDS) };
}
