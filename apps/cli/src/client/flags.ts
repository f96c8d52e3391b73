// This module checks the values of flags that several commands take.
import { normalizeTimestamp, quote } from '#libs/events';
import { CommandError } from '../failure.js';

const SECONDS_IN: Record<string, number> = { s: 1, m: 60, h: 3_600, d: 86_400, w: 604_800 };

export function numberFlag(flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,15}(\.\d+)?$/.test(text)) return Number(text);
  throw new CommandError(`${flag} must be a number; got ${quote(text)}.`);
}

export function wholeFlag(flag: string, text: string, min: number, max: number): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new CommandError(`${flag} must be a whole number from ${min} to ${max}; got ${quote(text)}.`);
}

/** A malformed pair is not echoed, since a header may be a credential. */
export function pairsFlag(flag: string, texts: string[]): Record<string, string> {
  const pairs = new Map<string, string>();
  for (const text of texts) {
    const colon = text.indexOf(':');
    if (colon < 1) throw new CommandError(`${flag} must look like name:value.`);
    const name = text.slice(0, colon);
    if (pairs.has(name)) throw new CommandError(`${flag} gives ${quote(name)} twice.`);
    pairs.set(name, text.slice(colon + 1));
  }
  return Object.fromEntries(pairs);
}

export function secondsFlag(flag: string, text: string): number {
  const seconds = secondsIn(text) ?? secondsIn(`${text}s`);
  if (seconds !== undefined && Number.isFinite(seconds)) return seconds;
  throw new CommandError(`${flag} must be seconds, or a time such as 12h or 30d; got ${quote(text)}.`);
}

/** An age such as `2h`, or a time, as ISO 8601. */
export function sinceFlag(text: string, now = Date.now()): string {
  const age = secondsIn(text);
  if (age !== undefined) return new Date(Math.max(0, now - age * 1000)).toISOString();
  try {
    return normalizeTimestamp(text);
  } catch {
    throw new CommandError(
      `--since must be an age (30m, 2h, 3d), ISO 8601 with an offset, or Unix time; got ${quote(text)}.`,
    );
  }
}

function secondsIn(text: string): number | undefined {
  const [, count, unit] = /^(\d+(?:\.\d+)?)([smhdw])$/.exec(text) ?? [];
  return unit ? Number(count) * SECONDS_IN[unit]! : undefined;
}
