// Builds a function call's arguments from Gemini's `partialArgs`, each of which is a value at a JSON path.
import { isObject, type JsonObject } from '#libs/events';
import { valueAt } from '../../core/values.js';

type Step = string | number;

const STEP = /\.([^.[]+)|\[(\d+)\]|\['((?:[^'\\]|\\.)*)'\]|\["((?:[^"\\]|\\.)*)"\]/gy;
const DEEPEST = 32;

export class PartialArguments {
  value: JsonObject = {};

  /** Takes arguments that came whole. */
  merge(whole: JsonObject): void {
    this.value = { ...this.value, ...whole };
  }

  /** False if its path cannot be followed. The pieces of a string are joined. */
  add({ jsonPath, stringValue, numberValue, boolValue, nullValue }: JsonObject): boolean {
    const steps = stepsOf(jsonPath);
    if (!steps) return false;
    const before = valueAt(this.value, steps.map(String));
    const joined = typeof before === 'string' && typeof stringValue === 'string' ? before + stringValue : stringValue;
    const value = joined ?? numberValue ?? boolValue ?? (nullValue === undefined ? undefined : null);
    if (value === undefined) return true;
    const changed = withStepsSet(this.value, steps, value);
    if (isObject(changed)) this.value = changed;
    return isObject(changed);
  }
}

function stepsOf(path: unknown): Step[] | undefined {
  if (typeof path !== 'string' || !path.startsWith('$')) return undefined;
  const matches = [...path.slice(1).matchAll(STEP)];
  const isAllRead = matches.map(([text]) => text).join('') === path.slice(1);
  if (!isAllRead || matches.length === 0 || matches.length > DEEPEST) return undefined;
  return matches.map(([, name, index, single, double]) =>
    index === undefined ? (name ?? (single ?? double ?? '').replace(/\\(.)/g, '$1')) : Number(index),
  );
}

/** A copy, since the target may be part of an SDK's record. Nothing if an index would leave a gap in its list. */
function withStepsSet(target: unknown, [step, ...rest]: Step[], value: unknown): unknown {
  if (step === undefined) return value;
  const inner = withStepsSet(valueAt(target, [String(step)]), rest, value);
  if (inner === undefined) return undefined;
  if (typeof step === 'string') return { ...(isObject(target) ? target : {}), [step]: inner };
  const list: unknown[] = Array.isArray(target) ? [...(target as unknown[])] : [];
  if (step > list.length) return undefined;
  list[step] = inner;
  return list;
}
