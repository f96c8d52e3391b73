/** Decides whether a route may ignore a query parameter that it does not declare. */
import { editDistance, lettersOf, quote } from '#libs/events';
import { invalidRequest } from './respond.js';

export interface RouteParameters {
  /** Whether each may be repeated. */
  declared: Map<string, boolean>;
  /** Whether it refuses all others but cache busters, and not only those that look like filters. */
  isStrict: boolean;
  /** If not, a name such as `timestamp` is no cache buster, and may be meant to narrow a deletion. */
  isRead: boolean;
}

/** Each line holds names that people take for one another. */
const SYNONYMS = [
  'status state',
  'label tag tags filter where metadata chat chat_id user user_id org',
  'id_prefix run run_id id prefix',
  'q search query',
  'since from start created_after',
  'until to created_before',
  'types event event_type include',
  'tool tool_name',
  'error_code error code',
  'limit count size page_size per_page',
  'cursor after page offset next_cursor',
  'order_desc order sort',
  'tenant tenant_id',
].map((line) => line.split(' '));

/** These are no filters, and the first of each counts. The client puts `coalesce=0` before its caller's value. */
const FIRST_COUNTS = ['coalesce', 'after'];

const CACHE_BUSTER = /^(_+|_?(t|ts|v|r|cb|rnd|rand|random|nonce|timestamp|no[-_]?cache|cache[-_]?bust(er)?))$/i;
/** What trackers, frameworks and gateways add to a URL. */
const ADDED_ON_THE_WAY = /^(utm_\w+|_rsc|api-version)$/;

/** Throws for a parameter that would seem to be honoured and is not. `known` are the names that any route declares. */
export function checkParameters(given: URLSearchParams, route: RouteParameters, known: ReadonlySet<string>): void {
  const first = new Map<string, string>();
  for (const [name, value] of given) {
    if (value === '' || name === '_' || ADDED_ON_THE_WAY.test(name) || (route.isRead && CACHE_BUSTER.test(name)))
      continue;
    const mayRepeat = name === 'token' ? false : route.declared.get(name);
    if (!first.has(name)) {
      first.set(name, value);
      if (mayRepeat === undefined) checkUndeclared(name, route, known);
    } else if (mayRepeat === false && first.get(name) !== value && !FIRST_COUNTS.includes(name)) {
      throw invalidRequest(`${quote(name)} is given more than once, with different values. Give one.`);
    }
  }
}

function checkUndeclared(name: string, { declared, isStrict }: RouteParameters, known: ReadonlySet<string>): void {
  // As in `label[]`, `label[org]` and `label.org`.
  const letters = lettersOf(name.split(/[[.:]/)[0]!);
  const resembles = (other: string): boolean => isNear(letters, lettersOf(other));
  const related = SYNONYMS.filter((names) => names.some(resembles)).flat();
  if (!isStrict && related.length === 0 && ![...known].some(resembles)) return;
  const own = [...declared.keys()];
  const likely = own.find(resembles) ?? related.find((other) => declared.has(other));
  const hint = likely ? ` Did you mean "${likely}"?` : '';
  throw invalidRequest(
    `There is no parameter ${quote(name)} here.${hint} This route takes ${own.join(', ') || 'none'}.`,
  );
}

/** The same but for a plural, a slip in every four letters, or their order. */
function isNear(given: string, known: string): boolean {
  if (given === known || given === `${known}s` || given === `${known}es`) return true;
  if (given.length < 4 || known.length < 4) return false;
  const sorted = (letters: string): string => [...letters].sort().join('');
  if (given.length === known.length && sorted(given) === sorted(known)) return true;
  return editDistance(given, known) <= Math.min(known.length >> 2, 2);
}
