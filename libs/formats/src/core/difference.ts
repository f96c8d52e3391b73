// This module finds how a published record differs from what its format would write, and applies that difference again.
import { isObject, orderedObject, stringifyJson, withMembers, type JsonObject } from '#libs/events';
import { given, objectOf, unlessEmpty, valueAt, withValue, type Path } from './values.js';

const TEXT_FIELDS = new Set(['text', 'content', 'delta', 'summary', 'message']);

/**
 * What turns `written` into `original`: values to `set`, paths to `unset`, and the paths that `echo` the event's
 * text. Echoes are not stored, which also keeps them right when deltas are joined.
 */
export function difference(written: JsonObject, original: JsonObject, text: unknown): JsonObject {
  const unset: Path[] = [];
  let set = changes(written, original, [], unset);
  const echo = typeof text === 'string' && text !== '' ? echoes(set, text, []) : [];
  for (const path of echo) set = withValue(set, path, '');
  return given({ set: unlessEmpty(set), unset: unset[0] && unset, echo: echo[0] && echo });
}

/** A publisher may write any `source`, so nothing about its shape is assumed. */
export function applyDifference(written: JsonObject, { set, unset, echo }: JsonObject, text: unknown): JsonObject {
  let record = isObject(set) ? merge(written, set) : written;
  const replace = (paths: unknown, value: unknown): void => {
    for (const path of Array.isArray(paths) ? (paths as unknown[]) : []) {
      if (isPath(path) && valueAt(record, path) !== undefined) record = withValue(record, path, value);
    }
  };
  replace(unset, undefined);
  replace(echo, text);
  return record;
}

function isPath(path: unknown): path is Path {
  return Array.isArray(path) && path.every((key) => typeof key === 'string');
}

function changes(written: JsonObject, original: JsonObject, path: Path, unset: Path[]): JsonObject {
  for (const [key, value] of Object.entries(written)) {
    if (value !== undefined && !Object.hasOwn(original, key)) unset.push([...path, key]);
  }
  const changed = Object.entries(original).flatMap(([key, value]): [string, unknown][] => {
    const ours = valueAt(written, [key]);
    if (ours === value) return [];
    if (isObject(ours) && isObject(value)) {
      const inner = unlessEmpty(changes(ours, value, [...path, key], unset));
      return inner ? [[key, inner]] : [];
    }
    return ours !== undefined && stringifyJson(ours) === stringifyJson(value) ? [] : [[key, value]];
  });
  return orderedObject(changed);
}

function merge(base: JsonObject, set: JsonObject): JsonObject {
  const merged = Object.entries(set).map(([key, value]): [string, unknown] => {
    const ours = valueAt(base, [key]);
    return [key, isObject(ours) && isObject(value) ? merge(ours, value) : value];
  });
  return withMembers(base, orderedObject(merged));
}

function echoes(value: unknown, text: string, path: Path): Path[] {
  if (value === text) return TEXT_FIELDS.has(path.at(-1)!) ? [path] : [];
  const entries = Object.entries(Array.isArray(value) ? value : objectOf(value));
  return entries.flatMap(([key, inner]) => echoes(inner, text, [...path, key]));
}
