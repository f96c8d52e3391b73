// This module gives every stream name and subject that Runfeed uses on NATS.
import { LRUCache } from 'lru-cache';
import { createInbox } from 'nats';
import { isRunKey, keyFromText, keyText, type NatsNaming, type RunKey } from '#libs/events';

/** Part of the stored format: a run's shard never changes, whatever the number of streams. */
export const SHARDS = 64;

type Kind = 'events' | 'live' | 'heads' | 'blobs' | 'control' | 'turn';

/** The names of one deployment. A namespace is set off by hyphens, which it cannot contain, so no two overlap. */
export class Names {
  readonly namespace: string | undefined;
  readonly domain: string | undefined;
  /** The first token of every subject. */
  readonly root: string;
  readonly inboxPrefix: string;
  readonly headsStream: string;
  readonly blobsStream: string;
  private readonly streamPrefix: string;

  constructor({ namespace, inboxPrefix = '_INBOX', domain }: NatsNaming = {}) {
    this.namespace = namespace;
    this.domain = domain;
    this.inboxPrefix = inboxPrefix;
    this.root = namespace ? `runfeed-${namespace}` : 'runfeed';
    // A stream's name is also a folder's, and some file systems ignore case, so each capital gets a hyphen too.
    this.streamPrefix = namespace ? `RUNFEED-${namespace.replace(/[A-Z]/g, '-$&')}-` : 'RUNFEED_';
    this.headsStream = `${this.streamPrefix}HEADS`;
    this.blobsStream = `${this.streamPrefix}BLOBS`;
  }

  eventStream(index: number): string {
    return `${this.streamPrefix}EVENTS_${index}`;
  }

  subject(kind: Kind, key: RunKey): string {
    return `${this.root}.${kind}.${runTokens(key)}`;
  }

  /** The wildcard for every run's subject of a kind, or for those of one shard. */
  all(kind: Kind, shard?: number): string {
    return shard === undefined ? `${this.root}.${kind}.>` : `${this.root}.${kind}.${shard}.*`;
  }

  /** Where the instance that holds an agent's channel hears which runs to watch. */
  channel(channelId: string): string {
    return `${this.root}.control.channel.${channelId}`;
  }

  /** Where API instances show that they are up. */
  get heartbeat(): string {
    return `${this.root}.control.api.heartbeat`;
  }

  /** Where an instance answers for what it holds in memory. Apps may both publish and subscribe under this prefix. */
  holder(name: string): string {
    return `${this.inboxPrefix}.${this.root}.holder.${name}`;
  }

  /** A queue group has meaning only within its subject, so its name needs no namespace. */
  call(procedure: string): string {
    return `${this.root}.call.${procedure}`;
  }

  /** The subject of a request to the JetStream API, such as `STREAM.INFO.<stream>`. */
  api(path: string): string {
    return this.domain ? `$JS.${this.domain}.API.${path}` : `$JS.API.${path}`;
  }

  newInbox(): string {
    return createInbox(this.inboxPrefix);
  }
}

/** 32-bit FNV-1a over the key's UTF-16 code units. */
export function shardOf(key: RunKey): number {
  const text = keyText(key);
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return (hash >>> 0) % SHARDS;
}

/** base64url, so that `.`, `*`, `>` and spaces in a run id are only text. */
function runTokens(key: RunKey): string {
  return `${shardOf(key)}.${Buffer.from(keyText(key)).toString('base64url')}`;
}

/** Every message of every run has its subject read, by each consumer. */
const keys = new LRUCache<string, RunKey>({ max: 10_000 });

/** Nothing for a subject that `Names.subject` would not make. */
export function keyOfSubject(subject: string): RunKey | undefined {
  const known = keys.get(subject);
  if (known) return known;
  const [root, kind, , encoded = ''] = subject.split('.');
  const key = keyFromText(Buffer.from(encoded, 'base64url').toString());
  if (!isRunKey(key) || `${root}.${kind}.${runTokens(key)}` !== subject) return undefined;
  keys.set(subject, key);
  return key;
}
