// This module reads and copies parts of JSON values whose shape nothing has checked.
import { isName, isObject, orderedObject, stringifyJson, withMembers, type JsonObject } from '#libs/events';

export type Path = readonly string[];

export function objectOf(value: unknown): JsonObject {
  return isObject(value) ? value : {};
}

/** The objects in a list; none if it is no list. */
export function listOf(value: unknown): JsonObject[] {
  return Array.isArray(value) ? value.filter(isObject) : [];
}

export function valueAt(value: unknown, path: Path): unknown {
  for (const key of path) {
    if (!(isObject(value) || Array.isArray(value)) || !Object.hasOwn(value, key)) return undefined;
    value = (value as JsonObject)[key];
  }
  return value;
}

/** A copy with one value changed, or removed if it is undefined. Events are shared, so nothing is changed in place. */
export function withValue(target: unknown, [key = '', ...rest]: Path, value: unknown): JsonObject {
  const inner = rest.length > 0 ? withValue(valueAt(target, [key]), rest, value) : value;
  if (Array.isArray(target)) return target.map((item: unknown, at) => (String(at) === key ? inner : item)) as never;
  return inner === undefined ? without(objectOf(target), key) : withMembers(objectOf(target), { [key]: inner });
}

export function without(object: JsonObject, ...keys: string[]): JsonObject {
  return orderedObject(Object.entries(object).filter(([key]) => !keys.includes(key)));
}

/** Leaves out what is null or undefined. */
export function given(object: JsonObject): JsonObject {
  return orderedObject(Object.entries(object).filter(([, value]) => value != null));
}

export function unlessEmpty(object: JsonObject): JsonObject | undefined {
  return Object.keys(object).length > 0 ? object : undefined;
}

export function asText(value: unknown): string {
  return typeof value === 'string' ? value : value == null ? '' : stringifyJson(value);
}

/** An id that may have come as a number, or empty. */
export function asId(value: unknown): string | undefined {
  return asText(value) || undefined;
}

export function errorText(error: unknown): string {
  return asText(objectOf(error).message ?? error);
}

export function textOfBlocks(blocks: unknown, type = 'text'): string {
  if (!Array.isArray(blocks)) return typeof blocks === 'string' ? blocks : '';
  const matching = blocks.map(objectOf).filter((block) => block.type === type);
  return matching.map((block) => asText(block.text ?? block.summary)).join('');
}

/** The first usable id, else one that the same record always gets (FNV-1a). */
export function requestIdOf(record: JsonObject, ...candidates: unknown[]): string {
  const own = candidates.map(asId).find(isName);
  if (own) return own;
  let hash = 0x811c9dc5;
  for (const character of stringifyJson(record)) hash = Math.imul(hash ^ character.codePointAt(0)!, 0x01000193);
  return `request_${(hash >>> 0).toString(16).padStart(8, '0')}`;
}
