// This module tells whether a question is the one that an earlier attempt stored, even if that was redacted.
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js';
import {
  draftFromJson,
  draftToJson,
  isObject,
  parseJson,
  parseToJsValues,
  REDACTED,
  stringifyJson,
  type Draft,
  type JsonObject,
} from '#libs/events';

export interface StoredQuestion {
  /** Of its `input.requested`. */
  data: { request_id: string; expires_at?: string };
  question_digest?: string;
}

/** The key keeps a reader of the run from trying guesses at a redacted value. */
export function digestOf(key: string, runId: string, unredacted: Draft): string {
  const message = `${runId}\n${contentOf(parse(unredacted).data)}`;
  // Web Crypto is async, and a worker may have no node:crypto.
  return bytesToHex(hmac(sha256, utf8ToBytes(key), utf8ToBytes(message))).slice(0, 32);
}

export function withFields(runId: string, event: Draft, fields: JsonObject): Draft {
  return {
    ...draftFromJson(runId, { ...(parseJson(draftToJson(event)) as JsonObject), ...fields }),
    ownId: event.ownId,
  };
}

/** Redaction can make different questions look alike, and then only their digests tell. */
export function isSameQuestion(
  stored: StoredQuestion,
  event: Draft,
  { isIdGenerated, agentRedacts }: { isIdGenerated: boolean; agentRedacts: boolean },
): boolean {
  if (!isIdGenerated && stored.data.request_id !== event.requestId) return false;
  const [content, asked] = [contentOf(stored.data), parse(event)];
  if (!agentRedacts && !content.includes(REDACTED)) return content === contentOf(asked.data);
  return stored.question_digest !== undefined && stored.question_digest === asked.question_digest;
}

function parse(event: Draft): StoredQuestion {
  return parseToJsValues(draftToJson(event)) as StoredQuestion;
}

function contentOf(data: object): string {
  return canonicalJson({ ...data, request_id: null, expires_at: null });
}

/** The order of an object's fields does not count. */
function canonicalJson(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonicalJson).join()}]`;
  if (!isObject(value)) return typeof value === 'bigint' ? String(value) : stringifyJson(value);
  const names = Object.keys(value).sort();
  return `{${names.map((name) => `${JSON.stringify(name)}:${canonicalJson(value[name])}`).join()}}`;
}
