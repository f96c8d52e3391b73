/** Reads the items of a batch that hold one record of another system. Each stands alone, so any instance can take it. */
import { draftFromJson, isObject, quote, type Draft, type JsonObject } from '#libs/events';
import { Decoder, FORMATS } from '#libs/formats';
import { invalidRequest } from '../http/respond.js';

const FIELDS = ['format', 'record', 'follows'];

export function isRecordItem(item: unknown): item is JsonObject {
  return isObject(item) && item.record !== undefined && item.stream === undefined && item.type === undefined;
}

export function draftRecord(runId: string, item: JsonObject): Draft[] {
  const { record, follows } = item;
  const unknown = Object.keys(item).find((field) => !FIELDS.includes(field));
  if (unknown !== undefined)
    throw invalidRequest(`A record's item has no field ${quote(unknown)}; its fields are ${FIELDS.join(', ')}.`);
  const format = FORMATS.find(({ name }) => name === item.format);
  if (!format) {
    const names = FORMATS.map(({ name }) => name).join(', ');
    throw invalidRequest(`Without "stream", "format" must be one of ${names}; got ${quote(item.format)}.`);
  }
  if (!isObject(record)) throw invalidRequest(`"record" must be an object; got ${quote(record)}.`);
  if (follows != null && !isObject(follows))
    throw invalidRequest(`"follows" must be an object; got ${quote(follows)}.`);
  const decoder = new Decoder(format.name);
  if (follows) {
    decoder.push(follows);
    decoder.flush();
  }
  return [...decoder.push(record), ...decoder.end()].map((event) => draftFromJson(runId, event));
}
