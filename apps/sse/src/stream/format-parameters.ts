/** Refuses query parameters that do not apply to a request's format, or to its way of reading. */
import { quote } from '#libs/events';
import { FORMATS, type Format } from '#libs/formats';
import type { Query } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';

export type Reading = 'stream' | 'history';

const IN_EVERY_FORMAT = ['format', 'token', 'after', 'types', 'exclude', 'preset', 'coalesce'];
const ONLY_FOR: Record<Reading, string[]> = {
  stream: ['heartbeat_interval', 'timeout'],
  history: ['limit', 'before_sequence', 'order_desc', 'around', 'window'],
};

function parametersOf({ cursors = {}, parameters = [] }: Format): string[] {
  return [...Object.keys(cursors), ...parameters];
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
