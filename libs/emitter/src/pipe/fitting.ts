// This module stores an event of a piped stream even when one of its fields, such as a tool's result, cannot be stored.
import { isObject, stringifyValues, type Draft, type EventInput, type RunfeedError } from '#libs/events';
import { completion } from '../run/endings.js';

/** Leaves out the largest field if it must, and says so in `<field>_error`. A delta is never cut. */
export function draftFitting(
  event: EventInput,
  draft: (event: EventInput) => Draft,
  onOmitted: (error: RunfeedError) => void,
): Draft {
  try {
    return draft(event);
  } catch (error) {
    const { type, data, context, metadata } = event;
    if (!isObject(data) || String(type).endsWith('.delta')) throw error;
    const sizes = Object.entries(data).map(([field, value]) => ({ field, size: sizeOf(value) }));
    const [largest] = sizes.sort((one, other) => other.size - one.size);
    if (!largest) throw error;
    const { [largest.field]: payload, ...rest } = data;
    const withRest = (more: object): Draft => draft({ type, context, metadata, data: { ...rest, ...more } });
    return completion(withRest, largest.field, payload, onOmitted);
  }
}

function sizeOf(value: unknown): number {
  try {
    return value === undefined ? 0 : stringifyValues(value).length;
  } catch {
    return Number.MAX_SAFE_INTEGER;
  }
}
