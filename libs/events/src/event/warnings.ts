// Finds events that are valid but will not do what their publisher meant, such as a delta with its text in the wrong field.
import { isObject, type JsonObject } from '../json/exact-json.js';
import { quote } from './names.js';
import { NATIVE_TYPES } from './catalogue.js';

/** Says that input was stored, but looks like a mistake. */
export interface Warning {
  code: string;
  detail: string;
}

const CATALOGUE = new Set<string>(NATIVE_TYPES);
const TEXT_DELTAS = new Set(['text.delta', 'reasoning.delta', 'tool.input.delta', 'tool.output.delta']);
const WHOLE_TEXTS = new Set(['message.completed', 'message.received', 'reasoning.completed', 'reasoning.summary']);
/** Where other systems put a text. */
const TEXT_FIELDS = ['text', 'delta', 'content', 'token', 'chunk', 'message', 'value', 'thinking'];
/** Fields that have a meaning inside `data`, and none beside it. */
const DATA_FIELDS = ['name', 'arguments', 'tool_call_id', 'result', 'output', 'error', 'usage', 'request_id', 'prompt'];
/** A `text` in these is not meant as the event's. */
const OWN_OBJECTS = new Set(['context', 'metadata', 'source']);
const MOST_EDITS = 2;
/** As in `run.cancel`. */
const LONGEST_MISSING_SUFFIX = 3;
const REMEMBERED_TYPES = 1024;

const nearestByType = new Map<string, string | undefined>();

/** What looks wrong with a native event, if anything. It is cheap enough to call for every one. */
export function nearMiss(event: unknown): Warning | undefined {
  if (!isObject(event) || typeof event.type !== 'string') return undefined;
  const { type, data } = event;
  if (TEXT_DELTAS.has(type)) return hasText(data) ? undefined : missingText(type, event, findText(event));
  if (!CATALOGUE.has(type)) return event.source === undefined ? unknownType(type) : undefined;
  const stray = WHOLE_TEXTS.has(type) && !hasText(data) ? findText(event) : undefined;
  return stray ? missingText(type, event, stray) : besideData(type, event);
}

function hasText(data: unknown): boolean {
  return isObject(data) && typeof data.text === 'string';
}

/** The path of a string that seems meant as the event's text. */
function findText(event: JsonObject): string | undefined {
  const { data } = event;
  if (typeof data === 'string') return 'data';
  const inData = isObject(data) ? TEXT_FIELDS.find((field) => typeof data[field] === 'string') : undefined;
  if (inData) return `data.${inData}`;
  const wrapper = Object.keys(event).find((field) => !OWN_OBJECTS.has(field) && hasText(event[field]));
  return wrapper ? `${wrapper}.text` : TEXT_FIELDS.find((field) => typeof event[field] === 'string');
}

function missingText(type: string, { data }: JsonObject, found: string | undefined): Warning {
  const instead = found ? `this one has it in "${found}"` : `this one has ${describeData(data)}`;
  return {
    code: 'misplaced_field',
    detail: `A ${type} needs its text as a string in "data.text", but ${instead}. It adds nothing to the run's text.`,
  };
}

function describeData(data: unknown): string {
  if (!isObject(data)) return `${quote(data)} as "data"`;
  const [field] = Object.keys(data);
  return 'text' in data || field === undefined ? `${quote(data.text)} there` : `${quote(`data.${field}`)} instead`;
}

function besideData(type: string, event: JsonObject): Warning | undefined {
  const data = isObject(event.data) ? event.data : {};
  const field = DATA_FIELDS.find((name) => event[name] !== undefined && data[name] === undefined);
  if (!field) return undefined;
  return {
    code: 'misplaced_field',
    detail: `A ${type} has "${field}" beside "data". It is read only as "data.${field}".`,
  };
}

function unknownType(type: string): Warning | undefined {
  if (type.startsWith('custom:')) return undefined;
  if (!nearestByType.has(type)) {
    if (nearestByType.size === REMEMBERED_TYPES) nearestByType.clear();
    nearestByType.set(type, nearestType(type));
  }
  const nearest = nearestByType.get(type);
  if (nearest === undefined) return undefined;
  return {
    code: 'unknown_type',
    detail: `The type ${quote(type)} is stored as one of your own, with no meaning here. Did you mean "${nearest}"?`,
  };
}

/** The known type that differs only by case, separators or a letter or two. */
export function nearestType(type: string, knownTypes: readonly string[] = NATIVE_TYPES): string | undefined {
  if (/^custom:/i.test(type)) return `custom:${type.slice('custom:'.length)}`;
  const given = lettersOf(type);
  const [nearest] = knownTypes
    .map((known) => ({ known, edits: editDistance(given, lettersOf(known)) }))
    .filter(({ known, edits }) => edits <= (lettersOf(known).startsWith(given) ? LONGEST_MISSING_SUFFIX : MOST_EDITS))
    .sort((one, other) => one.edits - other.edits);
  return nearest?.known;
}

export function lettersOf(type: string): string {
  return type.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');
}

/** The Levenshtein distance, or infinity where the lengths alone show that it is too large to matter. */
export function editDistance(from: string, to: string): number {
  if (Math.abs(from.length - to.length) > LONGEST_MISSING_SUFFIX) return Infinity;
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let row = 0; row < from.length; row++) {
    const current = [row + 1];
    for (let column = 0; column < to.length; column++) {
      const replaced = above[column]! + (from[row] === to[column] ? 0 : 1);
      current.push(Math.min(replaced, above[column + 1]! + 1, current[column]! + 1));
    }
    above = current;
  }
  return above[to.length]!;
}
