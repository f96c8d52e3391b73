/** Reads the items of a batch that hold a model's records, and keeps each stream's translator between batches. */
import { getHeapStatistics } from 'node:v8';
import { LRUCache } from 'lru-cache';
import { draftFromJson, isName, isObject, NAME_RULE, numberOf, quote, RunfeedError } from '#libs/events';
import {
  stringifyJson,
  type Draft,
  type ErrorInfo,
  type EventInput,
  type JsonObject,
  type Warning,
} from '#libs/events';
import { INPUT_FORMATS } from '#libs/formats';
import { shortHash } from '#libs/log';
import { invalidRequest } from '../http/respond.js';
import type { StreamOutcome } from './many-runs.dto.js';
import { PipedStream } from './piped-stream.js';

const FIELDS = ['stream', 'index', 'format', 'record', 'end', 'error', 'timestamp', 'context', 'metadata'];
/** The heap that a translator takes before its first record. */
const STREAM_COST = 4096;
const FORGOTTEN_AFTER = 10 * 60_000;

interface OpenStream {
  stream: PipedStream;
  nextIndex: number;
  /** As if the translator kept every record, at two bytes a character. */
  cost: number;
}

export type OpenStreams = LRUCache<string, OpenStream>;

/** Losing an entry loses nothing: its emitter is asked for the stream's records again. */
export function newOpenStreams(): OpenStreams {
  return new LRUCache({
    maxSize: Math.floor(getHeapStatistics().heap_size_limit / 8),
    sizeCalculation: ({ cost }) => cost,
    ttl: FORGOTTEN_AFTER,
  });
}

export function isStreamItem(item: unknown): item is JsonObject {
  return isObject(item) && item.stream !== undefined && item.type === undefined;
}

export interface StreamItemContext {
  openStreams: OpenStreams;
  warn(warning: Warning): void;
  onStreamEnd(id: string, outcome: StreamOutcome): void;
}

/** Reads the stream items of one batch. */
export class StreamItems {
  constructor(
    private readonly runId: string,
    private readonly key: string | undefined,
    private readonly context: StreamItemContext,
  ) {}

  /** Brings translators up to date with items whose events are already stored. */
  replay(items: unknown): void {
    if (!Array.isArray(items) || !items.every(isStreamItem))
      throw invalidRequest(`"replay" must be an array of items that have a "stream"; got ${quote(items)}.`);
    for (const item of items) this.translate(item);
  }

  /** `reserve` is told how many events there are, and the length of what each repeats, before they are written out. */
  draft(item: JsonObject, reserve: (count: number, sharedLength: number) => void): Draft[] {
    const { timestamp, context, metadata } = item;
    const shared = draftFromJson(this.runId, { type: 'record', timestamp, context, metadata });
    const events = this.translate(item);
    reserve(events.length, context == null && metadata == null ? 0 : shared.text.length);
    return events.map((event) => {
      const fields = { timestamp, context: merged(context, event.context), metadata: merged(metadata, event.metadata) };
      try {
        return draftFromJson(this.runId, { ...event, ...fields });
      } catch (error) {
        // Refusing the item would leave the stream with a gap that no retry can fill.
        if (!(error instanceof RunfeedError)) throw error;
        const { code, message } = error.at('An event of a piped stream was left out');
        this.context.warn({ code, detail: message });
        const data = { error: { code, message } };
        return draftFromJson(this.runId, { type: 'error.reported', data, timestamp, context, metadata });
      }
    });
  }

  private translate(item: JsonObject): EventInput[] {
    const { id, index, format, fault } = checkItem(item);
    const { openStreams } = this.context;
    const name = JSON.stringify([this.runId, this.key, id]);
    const open =
      index === 0
        ? { stream: new PipedStream(format, shortHash(name).slice(0, 12)), nextIndex: 0, cost: STREAM_COST }
        : openStreams.get(name);
    if (open?.nextIndex !== index) throw replayNeeded(id);
    const { stream } = open;
    if (item.end !== true) {
      const cost = open.cost + 2 * stringifyJson(item.record).length;
      openStreams.set(name, { stream, nextIndex: index + 1, cost });
      return stream.push(item.record);
    }
    openStreams.delete(name);
    const { events, outcome, warnings } = stream.end(fault);
    for (const warning of warnings) this.context.warn(warning);
    this.context.onStreamEnd(id, outcome);
    return events;
  }
}

function checkItem(item: JsonObject): { id: string; index: number; format?: string; fault?: ErrorInfo } {
  const unknown = Object.keys(item).find((field) => !FIELDS.includes(field));
  if (unknown !== undefined)
    throw invalidRequest(`A stream's item has no field ${quote(unknown)}; its fields are ${FIELDS.join(', ')}.`);
  const { stream: id, error } = item;
  if (!isName(id)) throw invalidRequest(`"stream" must be a string of ${NAME_RULE}; got ${quote(id)}.`);
  const index = numberOf(item.index) ?? NaN;
  if (!Number.isSafeInteger(index) || index < 0)
    throw invalidRequest(`"index" must be a whole number from 0; got ${quote(item.index)}.`);
  if ((item.end === true) === (item.record !== undefined))
    throw invalidRequest(`A stream's item needs either a "record" or "end":true.`);
  const format = INPUT_FORMATS.find(({ name }) => name === item.format)?.name;
  if (item.format != null && format === undefined) {
    const names = INPUT_FORMATS.map(({ name }) => name).join(', ');
    throw invalidRequest(`"format" must be one of ${names}; got ${quote(item.format)}.`);
  }
  if (error == null) return { id, index, format };
  if (item.end !== true || !isObject(error) || typeof error.message !== 'string')
    throw invalidRequest(`"error" must be an object with a "message", beside "end":true; got ${quote(error)}.`);
  return { id, index, format, fault: { ...error, message: error.message } };
}

/** A translator's own fields, such as a sub-agent's span, go over the item's. Only the emitter's `message_id` stands. */
function merged(given: unknown, own: object | undefined): unknown {
  if (!isObject(given) || !own) return own ?? given ?? undefined;
  return { ...given, ...own, ...(given.message_id === undefined ? {} : { message_id: given.message_id }) };
}

function replayNeeded(stream: string): RunfeedError {
  const message = `This instance is not at that index of the stream ${quote(stream)}. Send the batch again, with the stream's earlier items in "replay".`;
  return new RunfeedError('replay_needed', message, { stream });
}
