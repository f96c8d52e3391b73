/** Refuses query parameters that a route declares, but that do not apply to a request's format. */
import { quote } from '#libs/events';
import { formatNamed, FORMATS, NATIVE, type OutputFormat } from '#libs/formats';
import type { Query } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';

function parametersOf({ cursors = {}, parameters = [] }: OutputFormat): string[] {
  return [...Object.keys(cursors).filter((name) => name !== 'after'), ...parameters];
}

export function refuseMisplaced(query: Query, format: OutputFormat | undefined): void {
  const asked = query.text('format');
  if (asked !== undefined && formatNamed(asked)?.name !== format?.name)
    throw invalidRequest(`"format" is always ${format?.name ?? NATIVE} here; got ${quote(asked)}.`);
  for (const name of query.names()) {
    const owners = FORMATS.filter((candidate) => parametersOf(candidate).includes(name)).map((owner) => owner.name);
    if (owners.length > 0 && !owners.includes(format?.name ?? ''))
      throw invalidRequest(`${quote(name)} applies only with format=${owners.join(' or ')}.`);
  }
}
