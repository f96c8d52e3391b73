/** Reads the items of a batch that hold a model's records. open-streams.ts translates them. */
import { draftFromJson, isName, isObject, NAME_RULE, numberOf, quote, RunfeedError, type RunKey } from '#libs/events';
import type { Draft, JsonObject } from '#libs/events';
import { insideSpan, INPUT_FORMATS } from '#libs/formats';
import { shortHash } from '#libs/log';
import { invalidRequest } from '../http/respond.js';
import type { Batch } from './batch.js';
import type { OpenStreams, Step, Translation } from './open-streams.js';

const FIELDS = ['stream', 'index', 'format', 'record', 'end', 'error', 'timestamp', 'context', 'metadata'];

/** By item. One that is missing is faulty, or its stream is not at its index. */
export type Translated = Map<unknown, Translation>;

export function isStreamItem(item: unknown): item is JsonObject {
  return isObject(item) && item.stream !== undefined && item.type === undefined;
}

export function hasStreamItems({ events, replay }: JsonObject): boolean {
  return replay != null || (Array.isArray(events) && events.some(isStreamItem));
}

/** Translates a batch's stream items, up to the first faulty one. That is refused when the batch is read, in its turn. */
export async function translateStreams(
  openStreams: OpenStreams,
  key: RunKey,
  batch: JsonObject,
  requestKey: string | undefined,
): Promise<Translated> {
  const streams = new Map<string, Map<unknown, Step>>();
  try {
    for (const list of [batch.replay, batch.events]) {
      for (const item of Array.isArray(list) ? list.filter(isStreamItem) : []) {
        const { id, ...step } = checkItem(item);
        if (!streams.has(id)) streams.set(id, new Map());
        streams.get(id)!.set(item, { ...step, isReplay: list === batch.replay });
      }
    }
  } catch (error) {
    if (!(error instanceof RunfeedError)) throw error;
  }
  const translated: Translated = new Map();
  for (const [id, steps] of streams) {
    const name = shortHash(JSON.stringify([key, batch.idempotency_key ?? requestKey, id]));
    const items = [...steps.keys()];
    const translations = await openStreams.translate(name, [...steps.values()]);
    translations.forEach((translation, at) => translated.set(items[at], translation));
  }
  return translated;
}

export function checkReplay(items: unknown, translated: Translated | undefined): void {
  if (!Array.isArray(items) || !items.every(isStreamItem))
    throw invalidRequest(`"replay" must be an array of items that have a "stream"; got ${quote(items)}.`);
  for (const item of items) translationOf(item, translated);
}

/** `reserve` is told how many events there are, and the length of what each repeats, before they are written out. */
export function draftStreamItem(
  runId: string,
  item: JsonObject,
  translated: Translated | undefined,
  batch: Batch,
  reserve: (count: number, sharedLength: number) => void,
): Draft[] {
  const { timestamp, context, metadata } = item;
  const shared = draftFromJson(runId, { type: 'record', timestamp, context, metadata });
  const { events, outcome, warnings } = translationOf(item, translated);
  if (outcome) batch.streams = { ...batch.streams, [item.stream as string]: outcome };
  if (warnings) (batch.warnings ??= []).push(...warnings);
  reserve(events.length, context == null && metadata == null ? 0 : shared.text.length);
  return events.map((event) => {
    const own = insideSpan(event.context, isObject(context) ? context.span_id : undefined);
    const fields = { timestamp, context: merged(context, own), metadata: merged(metadata, event.metadata) };
    try {
      return draftFromJson(runId, { ...event, ...fields });
    } catch (error) {
      // Refusing the item would leave the stream with a gap that no retry can fill.
      if (!(error instanceof RunfeedError)) throw error;
      const { code, message } = error.at('An event of a piped stream was left out');
      (batch.warnings ??= []).push({ code, detail: message });
      const data = { error: { code, message } };
      return draftFromJson(runId, { type: 'error.reported', data, timestamp, context, metadata });
    }
  });
}

function translationOf(item: JsonObject, translated: Translated | undefined): Translation {
  const translation = translated?.get(item);
  if (translation) return translation;
  throw replayNeeded(checkItem(item).id);
}

function checkItem(item: JsonObject): Step & { id: string } {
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
  if (error == null) return { id, index, format, record: item.record };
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
  const message = `No instance is at that index of the stream ${quote(stream)}. Send the batch again, with the stream's earlier items in "replay".`;
  return new RunfeedError('replay_needed', message, { stream, in_parts: true });
}
