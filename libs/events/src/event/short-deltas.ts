// This module reads and writes the short form of deltas, in which one item stands for an event for each of its texts.
import { RunfeedError } from '../errors.js';
import { isObject, numberOf, stringifyJson, type JsonObject } from '../json/exact-json.js';
import { LIMITS } from '../limits.js';
import { checkId, checkSize, checkType, restOf, sourceTypeOf, stringJson } from './draft.js';
import { isDelta } from './envelope.js';
import { quote } from './names.js';
import { BARE_TEXT, PackedDeltas } from './packed-deltas.js';
import { LAST_TIME } from './timestamp.js';

const REPLACED_FIELDS = ['data', 'id', 'timestamp'];
/** A character takes at most 6 bytes of JSON, and an event's opening is far shorter than the other half of the limit. */
const SURELY_FITS = LIMITS.eventBytes / 12;

export function isShortDeltas(item: unknown): item is JsonObject {
  return isObject(item) && item.texts !== undefined && typeof item.type === 'string' && isDelta(item.type);
}

/** For a pack from `PackedDeltas.of`. Its ids are left to the server. */
export function shortDeltasJson({ shape, texts, steps }: PackedDeltas): string {
  return `{"type":"${shape.type}","texts":${JSON.stringify(texts)},"times":[${steps.join()}]${shape.after.slice(1)}`;
}

/**
 * Checks each delta as `draftFromJson` would. Written out, every one repeats the item's other fields, so a small item
 * can grow large: `reserve` hears first how many events share how many characters, and may throw.
 */
export function packShortDeltas(
  runId: string,
  item: JsonObject,
  reserve: (events: number, sharedLength: number) => void,
): PackedDeltas {
  const { texts, times, ids, ...shared } = item;
  const type = checkType(item.type);
  if (!Array.isArray(texts)) throw invalid(`"texts" must be an array of strings; got ${quote(texts)}.`);
  const replaced = REPLACED_FIELDS.find((field) => item[field] != null);
  if (replaced) throw invalid(`"${replaced}" cannot stand beside "texts"; use "texts", "ids" and "times".`);
  const steps = oneForEachText('times', times, texts.length);
  const ownIds = oneForEachText('ids', ids, texts.length);
  const rest = restOf(shared, stringifyJson);
  const afterId = `,"type":${stringJson(type)},"run_id":${stringJson(runId)},"timestamp":"`;
  const after = rest === '}' ? BARE_TEXT.after : `},${rest}`;
  reserve(texts.length, afterId.length + after.length);

  let time = steps ? 0 : Date.now();
  const pack = new PackedDeltas(
    { type, before: BARE_TEXT.before, after, sourceType: sourceTypeOf(item), ownId: ownIds !== undefined },
    texts.map(checkText),
    texts.map((_, index) => (time += steps ? checkStep(steps[index], index, time) : 0)),
    ownIds?.map(checkId),
  );
  pack.texts.forEach((text, index) => {
    if (text.length + after.length > SURELY_FITS)
      checkSize(type, pack.slice(index, index + 1).toDrafts(runId)[0]!.text);
  });
  return pack;
}

function checkText(text: unknown, index: number): string {
  if (typeof text === 'string') return text;
  throw invalid(`"texts[${index}]" must be a string; got ${quote(text)}.`);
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
