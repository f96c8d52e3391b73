/** Reads the query parameters that other systems' clients send, and refuses those that cannot be applied. */
import { isObject, quote, type JsonObject } from '#libs/events';
import { FORMATS, type Format, type RecordFilter } from '#libs/formats';
import type { Query } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';

export type Reading = 'stream' | 'history';

const CONTEXT_IDS = ['turn_id', 'exec_id', 'trace_id'];
const EVERRUNS_FILTERS = [...CONTEXT_IDS, 'tags', 'tool_name', 'q', 'from_ts', 'to_ts'];
const EVERRUNS_RANGE = ['before_sequence', 'order_desc', 'around', 'window'];
const IN_EVERY_FORMAT = ['format', 'token', 'after', 'types', 'exclude', 'preset', 'coalesce'];
const ONLY_FOR: Record<Reading, string[]> = {
  stream: ['heartbeat_interval', 'timeout'],
  history: ['limit', ...EVERRUNS_RANGE],
};
const OWN_PARAMETERS: Record<string, string[]> = {
  everruns: [...EVERRUNS_FILTERS, ...EVERRUNS_RANGE],
  dockrion: ['timeout'],
};

function parametersOf({ name, cursors = {} }: Format): string[] {
  return [...Object.keys(cursors), ...(OWN_PARAMETERS[name] ?? [])];
}

/** Throws on a parameter that belongs to another format, or to the other way of reading. */
export function refuseMisplaced(query: Query, format: Format | undefined, reading: Reading): void {
  const other = reading === 'stream' ? 'history' : 'stream';
  for (const name of query.names()) {
    if (IN_EVERY_FORMAT.includes(name)) continue;
    if (ONLY_FOR[other].includes(name))
      throw invalidRequest(`${quote(name)} applies to a run's ${other}, not to its ${reading}.`);
    const owners = FORMATS.filter((candidate) => parametersOf(candidate).includes(name)).map((owner) => owner.name);
    if (owners.length > 0 && !owners.includes(format?.name ?? ''))
      throw invalidRequest(`${quote(name)} applies only with format=${owners.join(' or ')}.`);
  }
}

/** For a route that has one format, and whose clients may be newer than this server. */
export function refuseUnknown(query: Query, format: Format): void {
  const known = [...IN_EVERY_FORMAT, ...ONLY_FOR.stream, ...ONLY_FOR.history, ...parametersOf(format)];
  const unknown = query.names().find((name) => !known.includes(name));
  if (unknown !== undefined) throw invalidRequest(`This route has no parameter ${quote(unknown)}.`);
  const asked = query.text('format') ?? format.name;
  if (asked !== format.name) throw invalidRequest(`"format" is always ${format.name} here; got ${quote(asked)}.`);
}

/** The records that pass all of Everruns' filters in the query; nothing if it has none. */
export function everrunsFilter(query: Query): RecordFilter | undefined {
  const tests: RecordFilter[] = [];
  for (const name of CONTEXT_IDS) {
    const id = query.text(name);
    if (id) tests.push(({ context, data }) => String(field(context, name) ?? field(data, name)) === id);
  }
  const [from, to, tool] = [query.time('from_ts'), query.time('to_ts'), query.text('tool_name')];
  if (from) tests.push((_, timestamp) => timestamp >= from);
  if (to) tests.push((_, timestamp) => timestamp <= to);
  if (tool) tests.push(({ data }) => (field(data, 'tool_name') ?? field(field(data, 'tool_call'), 'name')) === tool);
  const wanted = query.list('tags');
  if (wanted) tests.push(({ tags }) => Array.isArray(tags) && wanted.some((tag) => tags.includes(tag)));
  const words = query.text('q')?.toLowerCase().split(/\s+/);
  if (words) tests.push((record) => hasWords(record, words));
  return tests.length > 0 ? (record, timestamp): boolean => tests.every((test) => test(record, timestamp)) : undefined;
}

function field(value: unknown, name: string): unknown {
  return isObject(value) ? value[name] : undefined;
}

function hasWords({ data }: JsonObject, words: string[]): boolean {
  const text = textsIn(data).join('\n').toLowerCase();
  return words.every((word) => text.includes(word));
}

function textsIn(value: unknown): string[] {
  if (typeof value === 'string') return [value];
  return isObject(value) || Array.isArray(value) ? Object.values(value).flatMap(textsIn) : [];
}
