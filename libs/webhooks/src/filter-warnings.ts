// This module finds filters of an endpoint that are valid but look like a slip, and would silently match nothing.
import { NATIVE_TYPES, nearestType, quote, typeMatcher, withAliases, type Warning } from '#libs/events';
import type { EndpointOptions } from '#libs/store';
import { WEBHOOK_FORMATS } from './webhook-format.js';

const STARTS = new Set(NATIVE_TYPES.map((type) => type.replace(/[^.]+$/, '*')).filter((start) => start !== '*'));
const ENDS = new Set(NATIVE_TYPES.filter((type) => type.includes('.')).map((type) => type.replace(/^.*\./, '*.')));
/** White space, and the invisible characters that come with pasted text. */
const STRAY = /^[\s\p{Cf}]+|[\s\p{Cf}]+$/gu;

/** Nothing if there are none, so that an answer leaves the field out. */
export function filterWarnings({
  types,
  labels,
  format,
}: Pick<EndpointOptions, 'types' | 'labels' | 'format'>): Warning[] | undefined {
  const foreign = [...new Set(types)].filter((type) => !isKnown(type) && !WEBHOOK_FORMATS[format].isOwnName?.(type));
  const warnings = [...foreign.flatMap(typeWarning), ...Object.entries(labels).flatMap(labelWarning)];
  return warnings.length > 0 ? warnings : undefined;
}

function isKnown(type: string): boolean {
  return type.startsWith('custom:') || NATIVE_TYPES.some(typeMatcher(withAliases([type])));
}

function typeWarning(type: string): Warning[] {
  const likely = type
    .split(/[\s,]+/)
    .filter(Boolean)
    .map((part) => (isKnown(part) ? part : likelyType(part)));
  if (likely.length === 0 || likely.includes(undefined)) return [];
  const detail = `The webhook's type ${quote(type)} matches none of Runfeed's events. Did you mean ${likely.map((name) => quote(name)).join(' and ')}?`;
  return [{ code: 'unknown_type', detail }];
}

/** Nothing for a name that seems to be the user's own. */
function likelyType(type: string): string | undefined {
  if (type.startsWith('*')) return nearestType(type, [...ENDS]);
  // These are so short that two edits would turn any word into one of them.
  const starts = [...STARTS].filter((start) => start[0] === type[0]!.toLowerCase());
  const family = type.replace(/\..*/, '.*');
  return (
    (type.endsWith('*') ? undefined : nearestType(type)) ??
    nearestType(type, starts) ??
    (STARTS.has(family) ? family : undefined)
  );
}

function labelWarning(label: [name: string, value: string]): Warning[] {
  const [given, likely] = [label.join(':'), label.map((text) => text.replace(STRAY, '')).join(':')];
  if (given === likely) return [];
  const detail = `The webhook's label ${quote(given)} has a space or an invisible character at an end, so it matches only runs whose label has that too. Did you mean ${quote(likely)}?`;
  return [{ code: 'stray_space', detail }];
}
