// This module parses and writes JSON without changing the spelling of a number or the order of keys.
import { messageOf, RunfeedError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { orderedObject } from './key-order.js';

export type JsonObject = Record<string, unknown>;

// Numbers cross JSON.parse and JSON.stringify as strings that begin with this unguessable mark.
// Integer keys cross JSON.parse behind it too, so that they stay in place.
// It is made on first use, because workerd gives no random values while a module loads.
let knownMark: string | undefined;
let markedNumbers: RegExp | undefined;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|NaN|-?Infinity/y;
const INTEGER_KEY = /"(?:\d|\\u003\d){1,10}"\s*:/y;
/**
 * In an object or array, this finds every number but a short integer, and every integer key but an object's first. It
 * may find more, since it does not know what is inside a string.
 */
const MAY_NEED_QUOTING = /[:,[]\s*(?:-|NaN|Inf|\d+[.eE]|\d{16}|"[\d\\][\d\\u]*"\s*:)/;
const LINE_SEPARATORS = ['\u0085', '\u2028', '\u2029'];
const [QUOTE, BACKSLASH] = [0x22, 0x5c];

let stringifying = false;
let marksWritten = 0;

/** A JSON number that a double would change or spell differently, such as 9007199254740993 or 1.0. */
export class ExactNumber {
  constructor(readonly digits: string) {}

  valueOf(): number {
    return Number(this.digits);
  }

  toString(): string {
    return this.digits;
  }

  toJSON(): string | number {
    if (!stringifying) return this.valueOf();
    marksWritten++;
    return mark() + this.digits;
  }
}

/** Reads a number from parsed JSON, where it may be an ExactNumber. */
export function numberOf(value: unknown): number | undefined {
  return typeof value === 'number' || value instanceof ExactNumber ? Number(value) : undefined;
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof ExactNumber);
}

/** JSON.parse that keeps every number's digits and every key's place, bounds nesting, and reads Python's NaN and Infinity as null. */
export function parseJson(text: string, maxDepth: number = LIMITS.nesting): unknown {
  const { quoted, reviver } = markText(text, maxDepth);
  try {
    return JSON.parse(quoted, reviver);
  } catch (error) {
    throw syntaxError(text, error);
  }
}

/** JSON.stringify that writes ExactNumbers back, and escapes whatever some reader takes for a line break. */
export function stringifyJson(
  value: unknown,
  replacer?: (this: JsonObject, key: string, value: unknown) => unknown,
  indent?: number,
): string {
  const outer = stringifying;
  stringifying = true;
  try {
    const marksBefore = marksWritten;
    let text = JSON.stringify(value, replacer, indent);
    // As from JSON.stringify, undefined gives undefined.
    if (!text) return text;
    if (marksWritten > marksBefore)
      text = text.replace((markedNumbers ??= new RegExp(`"${mark()}([^"]+)"`, 'g')), '$1');
    // In a long text, `includes` is far quicker than a regular expression.
    for (const separator of LINE_SEPARATORS)
      if (text.includes(separator)) text = text.replaceAll(separator, escapeCharacter);
    return text;
  } finally {
    stringifying = outer;
  }
}

/** The index just past the string that opens at `start`, or -1 if it is not closed. */
export function endOfString(text: string, start: number): number {
  for (let quote = text.indexOf('"', start + 1); quote !== -1; quote = text.indexOf('"', quote + 1)) {
    let before = quote - 1;
    while (text.charCodeAt(before) === BACKSLASH) before--;
    if ((quote - before) % 2 === 1) return quote + 1;
  }
  return -1;
}

/** Marks what JSON.parse would change, and gives the reviver that takes the marks off again. */
function markText(text: string, maxDepth: number): { quoted: string; reviver: typeof reviveNumber | undefined } {
  // Each level takes two characters.
  const cannotNestTooDeep = text.length <= 2 * maxDepth;
  const isObjectOrArray = text[0] === '{' || text[0] === '[';
  if (cannotNestTooDeep && isObjectOrArray && !MAY_NEED_QUOTING.test(text)) return { quoted: text, reviver: undefined };
  let quoted = '';
  let copied = 0;
  let depth = 0;
  let reviver: typeof reviveNumber | undefined;
  for (let at = 0; at !== -1 && at < text.length;) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      if (startsIntegerKey(text, at)) {
        quoted += text.slice(copied, at + 1) + keyMark();
        copied = at + 1;
        reviver = reviveKeysAndNumber;
      }
      at = endOfString(text, at);
      continue;
    }
    if (code === 0x7b || code === 0x5b) {
      if (++depth > maxDepth)
        throw new RunfeedError('invalid_json', `JSON is nested more than ${maxDepth} levels deep.`);
    } else if (code === 0x7d || code === 0x5d) {
      depth--;
    } else if (startsNumber(code)) {
      const end = endOfShortInteger(text, at);
      if (end > at) {
        at = end;
        continue;
      }
      NUMBER.lastIndex = at;
      const digits = NUMBER.exec(text)?.[0];
      if (digits) {
        const finite = !/[Ny]$/.test(digits);
        if (!finite || String(Number(digits)) !== digits) {
          quoted += text.slice(copied, at) + (finite ? `"${mark()}${digits}"` : 'null');
          copied = at + digits.length;
          if (finite) reviver ??= reviveNumber;
        }
        at += digits.length;
        continue;
      }
    }
    at++;
  }
  return { quoted: copied === 0 ? text : quoted + text.slice(copied), reviver };
}

function startsIntegerKey(text: string, quote: number): boolean {
  const first = text.charCodeAt(quote + 1);
  if (!isDigit(first) && first !== BACKSLASH) return false;
  INTEGER_KEY.lastIndex = quote;
  return INTEGER_KEY.test(text);
}

/** Past an integer of up to 15 digits, which a double holds and spells alike. For any other number, `start`. */
function endOfShortInteger(text: string, start: number): number {
  let end = start;
  while (isDigit(text.charCodeAt(end))) end++;
  const next = text[end];
  const goesOn = next === '.' || next === 'e' || next === 'E';
  // The parser refuses a leading zero. Passing over such digits at once keeps a long row of them from being rescanned.
  const hasLeadingZero = text[start] === '0' && end > start + 1;
  return hasLeadingZero || (!goesOn && end - start <= 15) ? end : start;
}

function isDigit(code: number): boolean {
  return code >= 0x30 && code <= 0x39;
}

function startsNumber(code: number): boolean {
  return isDigit(code) || code === 0x2d || code === 0x4e || code === 0x49;
}

function reviveNumber(key: string, value: unknown): unknown {
  if (key.startsWith(mark())) throw new SyntaxError('A number cannot be a property name');
  return typeof value === 'string' && value.startsWith(mark()) ? new ExactNumber(value.slice(mark().length)) : value;
}

function reviveKeysAndNumber(key: string, value: unknown): unknown {
  const revived = reviveNumber(key, value);
  if (!isObject(revived)) return revived;
  const prefix = keyMark();
  if (!Object.keys(revived).some((name) => name.startsWith(prefix))) return revived;
  return orderedObject(Object.entries(revived).map(([name, member]) => [name.replace(prefix, ''), member]));
}

/** Describes the fault in the text as it was sent, so that neither the mark nor a shifted position shows. */
function syntaxError(text: string, fault: unknown): RunfeedError {
  // NaN and Infinity are allowed, so they must not take the blame.
  const strict = text.replace(/(?<=[:,[]\s{0,80}-?)(?:NaN|Infinity)/g, (word) => '0'.padEnd(word.length));
  try {
    JSON.parse(strict);
  } catch (original) {
    fault = original;
  }
  const message = messageOf(fault);
  const position = positionOf(strict, message);
  return new RunfeedError('invalid_json', `Not valid JSON: ${message}.`, position === undefined ? {} : { position });
}

/** For an unexpected token V8 gives no position, only the ten characters on either side. */
function positionOf(text: string, message: string): number | undefined {
  const [, token, cut, excerpt] = /^Unexpected token '(.+?)', (\.{3})?"(.*)"(?:\.{3})? is not/s.exec(message) ?? [];
  if (excerpt !== undefined) return cut ? text.indexOf(excerpt) + 10 : excerpt.indexOf(token!);
  const position = /position (\d+)/.exec(message)?.[1];
  return position === undefined ? undefined : Number(position);
}

function escapeCharacter(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

function keyMark(): string {
  return `key${mark()}`;
}

function mark(): string {
  // A page served over plain HTTP has no `randomUUID`.
  return (knownMark ??= `#${crypto.getRandomValues(new Uint32Array(4)).join('-')}#`);
}
