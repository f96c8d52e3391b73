// This module reads the query parameters by which Everruns' clients filter records.
import { isObject, type JsonObject } from '#libs/events';
import type { QueryParameters, RecordFilter } from '../core/format.js';

const CONTEXT_IDS = ['turn_id', 'exec_id', 'trace_id'];
export const FILTER_PARAMETERS = [...CONTEXT_IDS, 'tags', 'tool_name', 'q', 'from_ts', 'to_ts'];

/** The records that pass all of Everruns' filters in the query; nothing if it has none. */
export function everrunsFilter(query: QueryParameters): RecordFilter | undefined {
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
