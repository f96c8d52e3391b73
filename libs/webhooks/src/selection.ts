// This module decides which runs and event types an endpoint gets.
import {
  compileFilter,
  hasLabels,
  isDelta,
  isName,
  NAME_RULE,
  quote,
  RunfeedError,
  tenantOf,
  typeMatcher,
  typesOf,
  withAliases,
  type EventFilter,
  type RunKey,
  type RunState,
  type StoredEvent,
} from '#libs/events';
import { ALL_TENANTS, type EndpointOptions, type EndpointRow } from '#libs/store';
import { endsSpan } from './traces/run-tracer.js';
import { WEBHOOK_FORMATS } from './webhook-format.js';

type TypeChoice = Pick<EndpointOptions, 'types' | 'preset' | 'format'>;

const MAX_TYPES = 100;

/** Exactly the types listed, and those of the preset; with neither, all but deltas. A format's own names count too. */
export function typeFilter({ types, preset, format }: TypeChoice): (event: StoredEvent) => boolean {
  const byOwnName = ownNameFilter({ types, preset, format });
  const { namesOf } = WEBHOOK_FORMATS[format];
  if (!types || !namesOf) return byOwnName;
  const listed = typeMatcher(types);
  return (event) => byOwnName(event) || namesOf(event).some(listed);
}

/** False if `typeFilter` takes no delta of this type that lacks a source. */
export function mayWantDeltas(choice: TypeChoice, type: string): boolean {
  const namesDependOnContent = Boolean(choice.types && WEBHOOK_FORMATS[choice.format].namesOf);
  return namesDependOnContent || ownNameFilter(choice)({ type, sourceType: undefined });
}

/** Whether the filters take the event, and the format has a body for it. */
export function sendsEvent(choice: TypeChoice, event: StoredEvent): boolean {
  const { bodyOf } = WEBHOOK_FORMATS[choice.format];
  return typeFilter(choice)(event) && (!bodyOf || bodyOf(event, { conversationId: '', messageId: '' }) !== undefined);
}

/** Whether the type alone shows that `sendsEvent` holds. */
export function sendsEveryEventOf(choice: TypeChoice, type: string): boolean {
  return !WEBHOOK_FORMATS[choice.format].bodyOf && ownNameFilter(choice)({ type, sourceType: undefined });
}

function ownNameFilter({ types, preset, format }: TypeChoice): EventFilter {
  if (WEBHOOK_FORMATS[format].sendsTraces) return (event) => endsSpan(event.type);
  if (!types && !preset) return (event) => !isDelta(event.type);
  return compileFilter({
    types: [...withAliases(types ?? []), ...(preset ? typesOf(preset) : [])],
    lifecycle: preset !== null,
  });
}

export function runMatches(
  { tenant, run_id, labels }: Pick<EndpointRow, 'tenant' | 'run_id' | 'labels'>,
  key: RunKey,
  state: RunState,
): boolean {
  const isOfTenant = tenant === ALL_TENANTS || tenant === tenantOf(key);
  return isOfTenant && (run_id ?? key) === key && hasLabels(state.options?.labels, labels);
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
