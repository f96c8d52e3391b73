// This module reads and writes JSON as it was sent: with every number's digits, and every key in its place.
import { ExactNumber, parseJson, stringifyJson } from '#libs/events';

export function parseExactly(json: string): unknown {
  const value = parseJson(json, Infinity);
  return /\d{16}/.test(json) ? withBigInts(value) : value;
}

export function writeExactly(value: unknown, indent?: number): string {
  const replacer = (_: string, member: unknown): unknown =>
    typeof member === 'bigint' ? new ExactNumber(String(member)).toJSON() : member;
  return stringifyJson(value, replacer, indent) ?? '';
}

/** A value may be sent back, as the answer to a question, and the client writes a BigInt exactly. */
function withBigInts(value: unknown): unknown {
  if (value instanceof ExactNumber) return /^-?\d{16,}$/.test(value.digits) ? BigInt(value.digits) : value;
  if (typeof value !== 'object' || value === null) return value;
  const members = value as Record<string, unknown>;
  for (const key of Object.keys(members)) members[key] = withBigInts(members[key]);
  return value;
}
