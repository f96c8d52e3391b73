// This module builds an event's `source` from the record that it was published as, and restores the record from it.
import { isName, isoTime, type JsonObject } from '#libs/events';
import { applyDifference, difference } from './difference.js';
import type { Decoded, Format, Incoming, Meaning, Outgoing, OutputFormat } from './format.js';
import { readTime, spell, spellingOf } from './time.js';
import { given, objectOf, unlessEmpty, valueAt, without, withValue } from './values.js';

const OUR_SPELLING = '.000Z';

/** A record under the field names its format prefers, and the names it came with. */
export interface Renamed extends Incoming {
  names?: JsonObject;
}

export function withUsualNames(format: Format, type: string, record: JsonObject): Renamed {
  const names: JsonObject = {};
  for (const [usual, others] of Object.entries(format.aliases?.(type) ?? {})) {
    const used = Object.hasOwn(record, usual) ? undefined : others.find((other) => Object.hasOwn(record, other));
    if (!used) continue;
    names[usual] = used;
    record = rename(record, used, usual);
  }
  return { type, record, names: unlessEmpty(names) };
}

/** The native event to publish, with all that `restore` needs in its `source`. */
export function toNative(format: Format, decoded: Decoded, useId: boolean): JsonObject {
  const { record, meaning, before } = decoded;
  const { idField, timeField } = format;
  const id = useId && idField && isName(record[idField]) ? record[idField] : undefined;
  const timestamp = timeField && record[timeField] != null ? readTime(record[timeField], timeField) : undefined;
  const event = { ...meaning, id: id ?? '', run_id: '', sequence: 0, timestamp: timestamp ?? isoTime(0) };
  const source = {
    format: format.name,
    ...remainder(format, event, decoded),
    ...(before && { before: remainder(format, event, before) }),
  };
  return given({ id, timestamp, ...meaning, source });
}

/** The events that a record implies beside its own `event`. Their ids follow from its id, so they repeat with it. */
export function toImplied(event: JsonObject, meanings: Meaning[]): JsonObject[] {
  const { format, type } = objectOf(event.source);
  return meanings.map((meaning, at) => {
    const id = isName(event.id) ? `${event.id}.implied.${at}` : undefined;
    const source = { format, type, implied: true };
    return given({ id: isName(id) ? id : undefined, timestamp: event.timestamp, ...meaning, source });
  });
}

/** The records that an event was published as. */
export function restore(format: OutputFormat, event: Outgoing, source: JsonObject): JsonObject[] {
  if (source.implied === true) return [];
  const parts = [objectOf(source.before), source].filter(({ type }) => isName(type));
  return parts.map((part) => {
    let record = applyDifference(written(format, event, part.type as string, part.time), part, event.data.text);
    for (const [usual, used] of Object.entries(objectOf(part.names))) record = rename(record, usual, String(used));
    return record;
  });
}

function remainder(format: Format, event: Outgoing, { type, record, names }: Renamed): JsonObject {
  const spelling = format.timeField && spellingOf(record[format.timeField]);
  const time = spelling === OUR_SPELLING ? undefined : spelling;
  const ours = written(format, event, type, time);
  for (const path of format.computed(event).map((dotted) => dotted.split('.'))) {
    const value = valueAt(ours, path);
    if (value !== undefined && valueAt(record, path) !== undefined) record = withValue(record, path, value);
  }
  for (const field of format.required ?? []) if (record[field] == null) record = { ...record, [field]: ours[field] };
  return given({ type, names, time, ...difference(ours, record, event.data.text) });
}

function written(format: OutputFormat, event: Outgoing, type: string, spelling: unknown): JsonObject {
  const record = format.write(event, type) ?? {};
  const { timeField } = format;
  return timeField && typeof spelling === 'string'
    ? { ...record, [timeField]: spell(event.timestamp, spelling) }
    : record;
}

function rename(record: JsonObject, from: string, to: string): JsonObject {
  return Object.hasOwn(record, from) ? { ...without(record, from), [to]: record[from] } : record;
}
