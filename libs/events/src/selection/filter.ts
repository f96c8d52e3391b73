// This module decides which stored events a reader or a webhook gets.
import { NATIVE_TYPES } from '../event/catalogue.js';
import { isLifecycle } from '../event/envelope.js';

export interface Filterable {
  readonly type: string;
  readonly sourceType: string | undefined;
}

export type EventFilter = (event: Filterable) => boolean;

export interface FilterSpec {
  /** Exact names, or prefixes ending in `*`. Absent means every type. */
  types?: readonly string[];
  exclude?: readonly string[];
  /** Whether a run's start and ending pass regardless. Streams say yes, webhooks no. */
  lifecycle: boolean;
}

const WITHDRAWALS = ['step.retracted', 'run.resumed'];
const RETRACTABLE = NATIVE_TYPES.filter((type) =>
  /^(text|content|reasoning|tool|file)\.|^message\.completed$/.test(type),
);

/**
 * A name matches an event's native type or the type it had in its own format. A filter that passes output also passes
 * what withdraws it, `step.retracted` and `run.resumed`, unless it excludes that by its very name.
 */
export function compileFilter({ types, exclude, lifecycle }: FilterSpec): EventFilter {
  const included = types && matcher(types);
  const excluded = exclude?.length ? matcher(exclude) : undefined;
  const chosen: EventFilter = (event) => (included?.(event) ?? true) && !excluded?.(event);
  const passesOutput = RETRACTABLE.some((type) => chosen({ type, sourceType: undefined }));
  const withdrawals = passesOutput ? WITHDRAWALS.filter((type) => !exclude?.includes(type)) : [];
  return (event) => (lifecycle && isLifecycle(event.type)) || withdrawals.includes(event.type) || chosen(event);
}

function matcher(patterns: readonly string[]): EventFilter {
  const matches = typeMatcher(patterns);
  return (event) => matches(event.type) || matches(event.sourceType);
}

/** Whether a name is one of these, or fits one of those that have a `*`. */
export function typeMatcher(patterns: readonly string[]): (name: string | undefined) => boolean {
  const exact = new Set(patterns);
  const prefixes = patterns.filter((pattern) => pattern.endsWith('*')).map((pattern) => pattern.slice(0, -1));
  const suffixes = patterns.filter((pattern) => pattern.startsWith('*.')).map((pattern) => pattern.slice(1));
  return (name) =>
    name !== undefined &&
    (exact.has(name) ||
      prefixes.some((prefix) => name.startsWith(prefix)) ||
      suffixes.some((suffix) => name.endsWith(suffix)));
}
