import { compileFilter, isName, NAME_RULE, quote, RunfeedError, type EventFilter } from '#libs/events';

const MAX_TYPES = 100;

/** Exactly the types listed; without a list, all but deltas. */
export function typeFilter(types: string[] | null): EventFilter {
  return types ? compileFilter({ types, lifecycle: false }) : (event) => !event.type.endsWith('.delta');
}

export function labelsMatch(wanted: Record<string, string>, labels: Record<string, string> = {}): boolean {
  return Object.entries(wanted).every(([name, value]) => labels[name] === value);
}

export function checkTypes(types: unknown): string[] {
  if (!Array.isArray(types) || types.length === 0 || types.length > MAX_TYPES) {
    throw new RunfeedError(
      'invalid_request',
      `"types" must be an array of 1 to ${MAX_TYPES} event types, or null for all but deltas.`,
    );
  }
  return types.map((type: unknown) => {
    if (isName(type)) return type;
    throw new RunfeedError('invalid_request', `Each of "types" must be ${NAME_RULE}; got ${quote(type)}.`);
  });
}
