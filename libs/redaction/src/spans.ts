// This module finds the parts of a text that rules match, also behind JSON's escapes, and replaces them.
import { REDACTED } from '#libs/events';

/** The end is not included. */
export type Span = readonly [start: number, end: number];
export type Finder = (text: string) => Span[];

const ESCAPE = /\\(?:u[0-9a-fA-F]{4}|["\\/bfnrt])/g;
/** How many times over a string may hold JSON, as a tool's arguments and results often do. */
const MAX_NESTING = 3;

/** Matches that overlap or touch become one. */
export function replaceMatches(text: string, finders: readonly Finder[]): string {
  const spans = findSpans(text, finders, MAX_NESTING);
  if (spans.length === 0) return text;
  let result = '';
  let done = -1;
  for (const [start, end] of spans.sort(([a], [b]) => a - b)) {
    if (start > done) result += text.slice(Math.max(done, 0), start) + REDACTED;
    done = Math.max(done, end);
  }
  return result + text.slice(done);
}

function findSpans(text: string, finders: readonly Finder[], nesting: number): Span[] {
  const spans = finders.flatMap((find) => find(text));
  if (nesting === 0 || !text.includes('\\')) return spans;
  const unescaped = text.replace(ESCAPE, (escape) => JSON.parse(`"${escape}"`) as string);
  const inner = unescaped === text ? [] : findSpans(unescaped, finders, nesting - 1);
  if (inner.length === 0) return spans;
  const places = placesIn(text, unescaped.length);
  return spans.concat(inner.map(([start, end]): Span => [places[start]!, places[end]!]));
}

/** For each index of the unescaped text, its index in `text`. */
function placesIn(text: string, length: number): Uint32Array {
  const places = new Uint32Array(length + 1);
  const escape = new RegExp(ESCAPE, 'y');
  for (let index = 0, at = 0; index <= length; index++) {
    places[index] = escape.lastIndex = at;
    at = text[at] === '\\' && escape.test(text) ? escape.lastIndex : at + 1;
  }
  return places;
}
