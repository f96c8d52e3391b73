import { LRUCache } from 'lru-cache';
import { isName } from '#libs/events';

/** Part of the stored format: a run's shard never changes, whatever the number of streams. */
export const SHARDS = 64;

export const HEADS_STREAM = 'RUNFEED_HEADS';
export const BLOBS_STREAM = 'RUNFEED_BLOBS';

export function eventStream(index: number): string {
  return `RUNFEED_EVENTS_${index}`;
}

/** 32-bit FNV-1a over the id's UTF-16 code units. */
export function shardOf(runId: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < runId.length; at++) hash = Math.imul(hash ^ runId.charCodeAt(at), 0x01000193);
  return (hash >>> 0) % SHARDS;
}

type Kind = 'events' | 'live' | 'heads' | 'blobs' | 'control' | 'turn';

/** base64url, so that `.`, `*`, `>` and spaces in a run id are only text. */
export function subjectOf(kind: Kind, runId: string): string {
  return `runfeed.${kind}.${shardOf(runId)}.${Buffer.from(runId).toString('base64url')}`;
}

/** Every message of every run has its subject read, by each consumer. */
const runIds = new LRUCache<string, string>({ max: 10_000 });

/** Nothing for a subject that `subjectOf` would not make. */
export function runIdOf(subject: string): string | undefined {
  const known = runIds.get(subject);
  if (known) return known;
  const [, kind, , encoded = ''] = subject.split('.');
  const runId = Buffer.from(encoded, 'base64url').toString();
  if (!isName(runId) || subjectOf(kind as Kind, runId) !== subject) return undefined;
  runIds.set(subject, runId);
  return runId;
}
