// This module is the last step of a write. It stores a record in JetStream, which passes it on to live subscribers
// (libs/reader) and to consumers (read/consumer.ts).
import { backoffPause, RunfeedError, type Backoff, type RunKey } from '#libs/events';
import { isRefusal, unavailable } from '../nats/broker.js';
import type { LogReader } from '../read/log-reader.js';
import { decodeIfReadable } from '../storage/record.js';
import { asLogFull } from '../nats/refusals.js';
import type { Streams } from '../storage/streams.js';
import { sleep } from './sleep.js';

export const WRONG_LAST_SEQUENCE = 10071;
/** Another write to the subject is being replicated. */
export const WRITE_IN_FLIGHT = 10164;
const RETRY: Backoff = { first: 2, longest: 250 };

export interface Write {
  key: RunKey;
  subject: string;
  /** `RecordHeader.write` */
  id: string;
  payload: Uint8Array;
  expected: number;
  deadline: number;
  /** Whether every request in it has an idempotency key, so that planning it again can never double it. */
  keyed: boolean;
}

/**
 * Compare-and-set on a run's subject. Gives the new position, or nothing if another writer came first.
 * Once an attempt has gone unanswered a conflict proves nothing, for the winner may be that attempt.
 */
export async function commit(streams: Streams, reader: LogReader, write: Write): Promise<number | undefined> {
  let unanswered = false;
  for (let failures = 1; ; failures++) {
    try {
      try {
        return await streams.broker.store(write.subject, write.payload, write.expected);
      } catch (error) {
        // After an unanswered attempt, the write in flight may be that attempt.
        const isOthersInFlight = !unanswered && isRefusal(error, WRITE_IN_FLIGHT);
        const isConflict = isRefusal(error, WRONG_LAST_SEQUENCE) || isOthersInFlight;
        if (!isConflict) throw error;
      }
      return unanswered && !write.keyed ? await findOwn(streams, reader, write) : undefined;
    } catch (error) {
      if (error instanceof RunfeedError || (!unanswered && asLogFull(error))) throw error;
      if (streams.broker.closed || performance.now() > write.deadline) throw unavailable(error);
      // A cluster can refuse a write that it has in fact replicated, so any failure but this one leaves the outcome unknown.
      unanswered ||= !isRefusal(error, WRITE_IN_FLIGHT);
      await sleep(backoffPause(RETRY, failures));
    }
  }
}

/** The write's position if an unanswered attempt stored it, or nothing if another writer came first. */
async function findOwn(streams: Streams, reader: LogReader, { key, id, expected }: Write): Promise<number | undefined> {
  const winner = await reader.nextMessage(key, expected + 1);
  if (winner && decodeIfReadable(winner)?.header.write === id) return winner.position;
  if (await streams.get(streams.of(key), { seq: expected })) return undefined;
  throw new RunfeedError(
    'unavailable',
    'The log was trimmed before this write was confirmed; it may or may not be stored.',
  );
}
