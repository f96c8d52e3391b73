// This module makes text and JSON fit the columns that users query, since Postgres refuses some characters.
import { ExactNumber, isObject, stringifyJson } from '#libs/events';

/** NUL, a lone surrogate (pairs are never escaped), or a number beyond `numeric`. It may match needlessly. */
const BEYOND_JSONB = /\\u(?:0000|d[89a-f])|\d[eE][+-]?\d{4}|(?<!\d)\d{1000}/;
const BEYOND_TEXT = /[\0\p{Cs}]/gu;

export function fitsJsonb(json: string): boolean {
  return !BEYOND_JSONB.test(json);
}

/** The nearest text that Postgres can hold. Only the columns meant for queries get it. */
export function queryableText(text: string): string {
  return text.replace(BEYOND_TEXT, '\ufffd');
}

export function queryableJson(value: unknown): string {
  return stringifyJson(queryable(value));
}

function queryable(value: unknown): unknown {
  if (typeof value === 'string') return queryableText(value);
  if (value instanceof ExactNumber) return fitsJsonb(value.digits) ? value : value.digits;
  if (Array.isArray(value)) return value.map(queryable);
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [queryableText(key), queryable(member)]));
}
