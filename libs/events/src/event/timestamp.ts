// This module reads the timestamps that publishers send, and writes them in one form.
import { RunfeedError } from '../errors.js';
import { numberOf } from '../json/exact-json.js';
import { quote } from './names.js';

const ISO = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d)?(?:[.,](\d{1,9}))? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?$/i;
const STORED_FORM = /^.{20}\d{3}Z$/;
const UNIX = /^\d{9,}(\.\d+)?$/;
/** As seconds this is the year 5138, as milliseconds 1973: no real time is ambiguous. */
const FIRST_MILLISECONDS = 1e11;
const FIRST_TIME = Date.parse('0001-01-01T00:00:00Z');
export const LAST_TIME = Date.parse('9999-12-31T23:59:59.999Z');
const TO_THE_SECOND = '2026-01-15T10:30:05.'.length;
const MILLISECONDS = '000Z';

/** Times come in runs, and Date is slow to write and read them. */
let latest = { second: NaN, text: '' };
/** The last timestamp that was sent in the stored form, up to its milliseconds. */
let checkedSecond: string | undefined;

export function isoTime(time: number): string {
  const second = Math.floor(time / 1000);
  if (second !== latest.second) latest = { second, text: new Date(time).toISOString().slice(0, -MILLISECONDS.length) };
  return `${latest.text}${String(time - second * 1000).padStart(3, '0')}Z`;
}

/** The reverse, for a timestamp that `normalizeTimestamp` gave. Digits past the millisecond are dropped. */
export function timeOf(timestamp: string): number {
  const text = timestamp.slice(0, TO_THE_SECOND);
  if (text !== latest.text) latest = { second: Date.parse(`${text}${MILLISECONDS}`) / 1000, text };
  return latest.second * 1000 + Number(timestamp.slice(TO_THE_SECOND, TO_THE_SECOND + 3));
}

/** ISO 8601 with any offset, Unix seconds or Unix milliseconds, as UTC. Digits past the millisecond are kept. */
export function normalizeTimestamp(value: unknown, field = 'timestamp'): string {
  if (isWholeMilliseconds(value)) return isoTime(value);
  const text = typeof value === 'string' ? value.trim() : '';
  if (checkedSecond && text.startsWith(checkedSecond) && STORED_FORM.test(text)) return text;
  const unix = UNIX.test(text) ? Number(text) : numberOf(value);
  const result =
    value instanceof Date ? format(value.getTime(), '') : unix === undefined ? fromIso(text, field) : fromUnix(unix);
  if (result === text) checkedSecond = text.slice(0, TO_THE_SECOND);
  if (result) return result;
  throw new RunfeedError(
    'invalid_event',
    `"${field}" must be ISO 8601 with an offset, Unix seconds or Unix milliseconds; got ${quote(value)}.`,
  );
}

function isWholeMilliseconds(value: unknown): value is number {
  return typeof value === 'number' && Number.isInteger(value) && value >= FIRST_MILLISECONDS && value <= LAST_TIME;
}

function fromUnix(unix: number): string | undefined {
  if (unix < 0) return undefined;
  const microseconds = Math.round(unix * (unix < FIRST_MILLISECONDS ? 1e6 : 1e3));
  return format(Math.floor(microseconds / 1000), String(microseconds % 1000).padStart(3, '0'));
}

function fromIso(text: string, field: string): string | undefined {
  const [, date, minute, second = ':00', fraction = '', zone] = ISO.exec(text) ?? [];
  if (!date) return undefined;
  if (!zone) {
    throw new RunfeedError('invalid_event', `"${field}" has no time zone; add Z or an offset to ${quote(text)}.`);
  }
  // Date.parse turns February 30 into March.
  if (new Date(date).getUTCDate() !== Number(date.slice(8))) return undefined;
  const offset = /^[+-]/.test(zone) ? `${zone.slice(0, 3)}:${zone.length > 3 ? zone.slice(-2) : '00'}` : 'Z';
  const milliseconds = fraction.slice(0, 3).padEnd(3, '0');
  return format(Date.parse(`${date}T${minute}${second}.${milliseconds}${offset}`), fraction.slice(3));
}

function format(time: number, finerDigits: string): string | undefined {
  if (!(time >= FIRST_TIME && time <= LAST_TIME)) return undefined;
  return `${new Date(time).toISOString().slice(0, -1)}${/[1-9]/.test(finerDigits) ? finerDigits : ''}Z`;
}
