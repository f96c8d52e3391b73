// This module copies what an encoder remembers, so that another can go on from the same place.
import { GrowingSet } from '../core/growing-set.js';

/** Fields that hold a part of an event. Nothing changes those, so copies share them. */
const SHARED_FIELDS = new Set(['data', 'context']);
/** Roughly what a value, or a member of a `GrowingSet`, takes in memory. */
const VALUE_BYTES = 32;

/** A deep copy that keeps classes and shares frozen objects, with a rough measure of the memory that it holds on to. */
export function copyState<T>(state: T): { state: T; bytes: number } {
  let bytes = 0;
  const copy = (value: unknown): unknown => {
    bytes += VALUE_BYTES + (typeof value === 'string' ? 2 * value.length : 0);
    if (typeof value !== 'object' || value === null || Object.isFrozen(value)) return value;
    if (value instanceof GrowingSet) {
      bytes += VALUE_BYTES * value.size;
      return value.copy();
    }
    if (value instanceof Map) return new Map(Array.from(value, ([key, each]) => [key, copy(each)]));
    if (value instanceof Set) return new Set(Array.from(value, copy));
    if (Array.isArray(value)) return value.map(copy);
    const fields = Object.entries(value).map(([name, each]) => [name, SHARED_FIELDS.has(name) ? each : copy(each)]);
    return Object.assign(Object.create(Object.getPrototypeOf(value) as object) as object, Object.fromEntries(fields));
  };
  return { state: copy(state) as T, bytes };
}
