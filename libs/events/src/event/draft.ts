// This module checks an event from an emitter or a request body, and makes of it the draft that `RunLog.append` takes.
import { hasCode, messageOf, RunfeedError } from '../errors.js';
import type { Envelope } from './envelope.js';
import { newEventId } from './event-id.js';
import { isObject, numberOf, parseJson, stringifyJson, type JsonObject } from '../json/exact-json.js';
import { isPlainAndFlat, replaceJsValue } from '../json/js-values.js';
import { orderedObject, startsWithDigit } from '../json/key-order.js';
import { LIMITS } from '../limits.js';
import { CUSTOM_NAME_RULE, isCustomName, isName, NAME_RULE, quote } from './names.js';
import { isoTime, normalizeTimestamp } from './timestamp.js';

/** A checked event that lacks only its sequence. */
export interface Draft {
  readonly type: string;
  /** The envelope's JSON after `{"sequence":n,`: id, type, run_id, timestamp, data, then the rest. One line. */
  readonly text: string;
  readonly sourceType: string | undefined;
  /** The question that an `input.requested` opens, or an `input.provided` or `input.expired` closes. */
  readonly requestId: string | undefined;
  /** The `asked_sequence` of an `input.expired`, which tells the asking that it is meant for. */
  readonly askedSequence?: number;
  /** The `expires_at` of an `input.requested`, in milliseconds. */
  readonly expiresAt?: number;
  /** Set on a message to the agent, and on an `inbox.read`, for which it is the sequence that was read. */
  readonly inbox?: 'message' | number;
  /** Whether the publisher chose the id, which makes a repeat of the event recognisable. */
  readonly ownId: boolean;
}

const KNOWN_FIELDS = new Set(['sequence', 'first_sequence', 'id', 'type', 'run_id', 'timestamp', 'data']);
const NEEDS_NO_ESCAPE = /^[ !#-[\]-~]*$/;
const encoder = new TextEncoder();

let latest: { type: string; runId: string; time: number | string; middle: string } | undefined;
let latestContext: { context: unknown; rest: string } | undefined;

/** Checks an event that came from parsed JSON. Throws `invalid_event` or `event_too_large`. */
export function draftFromJson(runId: string, input: unknown): Draft {
  return draft(runId, input, stringifyJson);
}

/** The same for an event made in JavaScript, which may hold a BigInt, Error, Map, Set, bytes or a cycle. */
export function draftFromValues(runId: string, input: unknown): Draft {
  return draft(runId, input, stringifyValues);
}

/** A whole envelope's JSON, without the sequence, as the HTTP API takes it. */
export function draftToJson({ text }: Draft): string {
  return `{${text}`;
}

/** Parses the event, so it is for rare types. */
export function envelopeOf({ text }: Pick<Draft, 'text'>): Omit<Envelope, 'sequence'> {
  return parseJson(`{${text}`, Infinity) as Omit<Envelope, 'sequence'>;
}

function draft(runId: string, input: unknown, stringify: (value: unknown) => string): Draft {
  if (!isObject(input)) throw invalid(`An event must be a JSON object; got ${quote(input)}.`);
  const type = latest && input.type === latest.type ? latest.type : checkType(input.type);
  const now = Date.now();
  const ownId = input.id != null;
  const id = ownId ? JSON.stringify(checkId(input.id)).slice(1, -1) : newEventId(now);
  const middle = middleOf(type, runId, input.timestamp == null ? now : normalizeTimestamp(input.timestamp));
  const data = dataJson(input.data, stringify);
  const rest = restOf(input, stringify);
  const text = `"id":"${id}${middle}${data}${rest === '}' ? rest : `,${rest}`}`;
  checkSize(type, text);
  const made = { type, text, sourceType: sourceTypeOf(input), requestId: requestIdOf(type, input.data), ownId };
  if (type === 'message.received' && input.inbox === true) return { ...made, inbox: 'message' };
  if (type === 'inbox.read' && isObject(input.data)) return { ...made, inbox: cursorAfterRead(input.data) };
  if (type === 'input.requested' && isObject(input.data) && typeof input.data.expires_at === 'string')
    return { ...made, expiresAt: Date.parse(input.data.expires_at) || undefined };
  return type === 'input.expired' && isObject(input.data)
    ? { ...made, askedSequence: numberOf(input.data.asked_sequence) }
    : made;
}

/** How far an `inbox.read` moves the cursor `unread`. With `keep`, it only tells readers what the agent took. */
export function cursorAfterRead({ sequence, keep }: Record<string, unknown>): number | undefined {
  return keep === true ? 0 : numberOf(sequence);
}

function dataJson(data: unknown, stringify: (value: unknown) => string): string {
  if (data === undefined) return '{}';
  return isOnlyText(data) ? `{"text":${stringJson(data.text)}}` : stringify(data);
}

/** Most events are tokens, and writing that one shape by hand is faster. */
function isOnlyText(data: unknown): data is { text: string } {
  if (!isObject(data) || typeof data.text !== 'string' || Object.getPrototypeOf(data) !== Object.prototype)
    return false;
  for (const field in data) if (field !== 'text') return false;
  return true;
}

/** From the id's closing quote up to the data. Events come in runs that share all of it. */
function middleOf(type: string, runId: string, time: number | string): string {
  if (latest?.type !== type || latest.runId !== runId || latest.time !== time) {
    const timestamp = typeof time === 'number' ? isoTime(time) : time;
    const parts = [
      '","type":',
      stringJson(type),
      ',"run_id":',
      stringJson(runId),
      ',"timestamp":"',
      timestamp,
      '","data":',
    ];
    latest = { type, runId, time, middle: parts.join('') };
  }
  return latest.middle;
}

export function checkType(type: unknown): string {
  if (!isName(type)) throw invalid(`An event needs a "type" of ${NAME_RULE}; got ${quote(type)}.`);
  if (type.startsWith('custom:') && !isCustomName(type.slice('custom:'.length))) {
    throw invalid(`A custom event's name must be ${CUSTOM_NAME_RULE}; got ${quote(type)}.`);
  }
  return type;
}

export function checkId(id: unknown): string {
  if (isName(id)) return id;
  throw invalid(`"id" must be a string of ${NAME_RULE}; got ${quote(id)}.`);
}

/** The fields after the data, up to the closing brace. */
export function restOf(input: JsonObject, stringify: (value: unknown) => string): string {
  // A translator gives a message's deltas one context. Only an agent's own objects may change between two events.
  const isFixed = stringify === stringifyJson && hasOnlyContext(input);
  if (isFixed && latestContext?.context === input.context) return latestContext!.rest;
  const others = otherFields(input);
  const rest = others ? stringify(others).slice(1) : '}';
  if (isFixed) latestContext = { context: input.context, rest };
  return rest;
}

function hasOnlyContext(input: JsonObject): boolean {
  for (const field in input) if (field !== 'context' && !KNOWN_FIELDS.has(field)) return false;
  return input.context !== undefined;
}

function otherFields(input: JsonObject): JsonObject | undefined {
  let others: JsonObject | undefined;
  let mayHaveMoved = false;
  for (const field in input) {
    if (KNOWN_FIELDS.has(field) || input[field] === undefined) continue;
    // Without a prototype, "__proto__" is a field like any other.
    (others ??= Object.create(null) as JsonObject)[field] = input[field];
    mayHaveMoved ||= startsWithDigit(field);
  }
  for (const field of others ? ['context', 'metadata'] : []) {
    if (input[field] != null && !isObject(input[field])) {
      throw invalid(`"${field}" must be an object; got ${quote(input[field])}.`);
    }
  }
  return mayHaveMoved ? orderedObject(Object.entries(input).filter(([field]) => field in others!)) : others;
}

function requestIdOf(type: string, data: unknown): string | undefined {
  if (type !== 'input.requested' && type !== 'input.provided' && type !== 'input.expired') return undefined;
  return isObject(data) && isName(data.request_id) ? data.request_id : undefined;
}

export function checkSize(type: string, text: string): void {
  if (text.length * 3 <= LIMITS.eventBytes) return;
  const bytes = encoder.encode(text).length;
  if (bytes <= LIMITS.eventBytes) return;
  throw new RunfeedError(
    'event_too_large',
    `A ${type} event of ${bytes} bytes is over the limit of ${LIMITS.eventBytes}.`,
    {
      limit: LIMITS.eventBytes,
    },
  );
}

export function stringifyValues(value: unknown): string {
  if (typeof value === 'function' || typeof value === 'symbol') throw invalid(`"data" cannot be a ${typeof value}.`);
  try {
    const text = stringifyJson(value, isPlainAndFlat(value) ? undefined : replaceJsValue);
    // The envelope and an array around it take two levels of the limit.
    if (text.length > LIMITS.nesting) checkNesting(text, LIMITS.nesting - 2);
    return text;
  } catch (error) {
    const cause = hasCode(error, 'invalid_json') ? error.message : messageOf(error).replace(/\s+/g, ' ');
    throw invalid(`The event cannot be written as JSON: ${cause}`);
  }
}

function checkNesting(text: string, limit: number): void {
  const openings = text.match(/[[{]/g)?.length ?? 0;
  if (openings > limit) parseJson(text, limit);
}

export function sourceTypeOf({ source }: JsonObject): string | undefined {
  return isObject(source) && typeof source.type === 'string' ? source.type : undefined;
}

export function stringJson(text: string): string {
  return NEEDS_NO_ESCAPE.test(text) ? `"${text}"` : stringifyJson(text);
}

function invalid(message: string): RunfeedError {
  return new RunfeedError('invalid_event', message);
}
