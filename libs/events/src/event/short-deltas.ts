// This module makes drafts from the short form of deltas, in which one item stands for an event for each of its texts.
import { RunfeedError } from '../errors.js';
import { isObject, numberOf, stringifyJson, type JsonObject } from '../json/exact-json.js';
import { checkId, checkSize, checkType, restOf, sourceTypeOf, stringJson, type Draft } from './draft.js';
import { isDelta } from './envelope.js';
import { newEventId } from './event-id.js';
import { quote } from './names.js';
import { isoTime, LAST_TIME } from './timestamp.js';

const REPLACED_FIELDS = ['data', 'id', 'timestamp'];

export function isShortDeltas(item: unknown): item is JsonObject {
  return isObject(item) && item.texts !== undefined && typeof item.type === 'string' && isDelta(item.type);
}

/**
 * Adds to `drafts` what `draftFromJson` would make of each delta. Every draft repeats the item's other fields, so a
 * small item can grow large: `reserve` hears first how many events share how many characters, and may throw.
 */
export function draftShortDeltas(
  runId: string,
  item: JsonObject,
  drafts: Draft[],
  reserve: (events: number, sharedLength: number) => void,
): void {
  const { texts, times, ids, ...shared } = item;
  const type = checkType(item.type);
  if (!Array.isArray(texts)) throw invalid(`"texts" must be an array of strings; got ${quote(texts)}.`);
  const replaced = REPLACED_FIELDS.find((field) => item[field] != null);
  if (replaced) throw invalid(`"${replaced}" cannot stand beside "texts"; use "texts", "ids" and "times".`);
  const steps = oneForEachText('times', times, texts.length);
  const ownIds = oneForEachText('ids', ids, texts.length);
  const rest = restOf(shared, stringifyJson);
  const afterId = `,"type":${stringJson(type)},"run_id":${stringJson(runId)},"timestamp":"`;
  const afterText = rest === '}' ? '}}' : `},${rest}`;
  reserve(texts.length, afterId.length + afterText.length);

  const sourceType = sourceTypeOf(item);
  const ownId = ownIds !== undefined;
  const now = Date.now();
  let time = steps ? 0 : now;
  let middle = '';
  for (let index = 0; index < texts.length; index++) {
    const piece: unknown = texts[index];
    if (typeof piece !== 'string') throw invalid(`"texts[${index}]" must be a string; got ${quote(piece)}.`);
    const step = steps ? checkStep(steps[index], index, time) : 0;
    if (index === 0 || step !== 0) middle = `${afterId}${isoTime((time += step))}","data":{"text":`;
    const id = ownIds ? stringJson(checkId(ownIds[index])) : `"${newEventId(now)}"`;
    const text = `"id":${id}${middle}${stringJson(piece)}${afterText}`;
    checkSize(type, text);
    drafts.push({ type, text, sourceType, requestId: undefined, ownId });
  }
}

function oneForEachText(field: string, value: unknown, count: number): unknown[] | undefined {
  if (value == null) return undefined;
  if (Array.isArray(value) && value.length === count) return value as unknown[];
  const given = Array.isArray(value) ? value.length : quote(value);
  throw invalid(`"${field}" must be an array of ${count}, one for each text; got ${given}.`);
}

function checkStep(value: unknown, index: number, time: number): number {
  const step = numberOf(value) ?? NaN;
  if (Number.isInteger(step) && time + step >= 0 && time + step <= LAST_TIME) return step;
  throw invalid(`"times" must be whole Unix milliseconds, then steps; "times[${index}]" is ${quote(value)}.`);
}

function invalid(message: string): RunfeedError {
  return new RunfeedError('invalid_event', message);
}
