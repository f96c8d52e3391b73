// This module converts between JSON and the JavaScript values that it has no form for.
import { ExactNumber, isObject, parseJson, type JsonObject } from './exact-json.js';
import { orderedObject } from './key-order.js';

/** A JSON replacer for the values that JSON.stringify refuses or silently empties. */
export function replaceJsValue(this: JsonObject, key: string, value: unknown): unknown {
  if (typeof value === 'bigint') return new ExactNumber(String(value)).toJSON();
  if (typeof value !== 'object' || value === null) return value;
  // A Buffer has been through its own toJSON by now, so look at what the holder has.
  const original = this[key];
  if (original instanceof Uint8Array) return base64(original);
  // Tags rather than instanceof, which fails on values from another realm.
  switch (Object.prototype.toString.call(value)) {
    case '[object Error]':
    case '[object DOMException]':
      return describeError(value as Error);
    case '[object Map]':
      return orderedObject(Array.from(value as Map<unknown, unknown>, ([key, member]) => [String(key), member]));
    case '[object Set]':
      return [...(value as Set<unknown>)];
    default:
      return value;
  }
}

/** Whether a value has no need of the replacer, which makes JSON.stringify several times slower. */
export function isPlainAndFlat(value: unknown): boolean {
  if (!isObject(value) || Object.getPrototypeOf(value) !== Object.prototype) return false;
  for (const key in value) {
    const kind = typeof value[key];
    if (kind !== 'string' && kind !== 'number' && kind !== 'boolean' && kind !== 'undefined') return false;
  }
  return true;
}

/** Parses for a JavaScript program rather than for storage: an integer that a double would round is a BigInt. */
export function parseToJsValues(json: string): unknown {
  return toJsValue(parseJson(json, Infinity));
}

function toJsValue(value: unknown): unknown {
  if (value instanceof ExactNumber) return /^-?\d{16,}$/.test(value.digits) ? BigInt(value.digits) : Number(value);
  if (Array.isArray(value)) return value.map(toJsValue);
  return isObject(value)
    ? Object.fromEntries(Object.entries(value).map(([key, member]) => [key, toJsValue(member)]))
    : value;
}

/** The stack is left out: events reach browsers. */
function describeError(error: Error): JsonObject {
  const { name, message, cause, ...own } = error;
  return { name, message, ...own, cause };
}

function base64(bytes: Uint8Array): string {
  let binary = '';
  for (let at = 0; at < bytes.length; at += 8192) binary += String.fromCharCode(...bytes.subarray(at, at + 8192));
  return btoa(binary);
}
