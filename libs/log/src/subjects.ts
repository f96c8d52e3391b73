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

export function runIdOf(subject: string): string {
  return Buffer.from(subject.split('.')[3] ?? '', 'base64url').toString();
}
