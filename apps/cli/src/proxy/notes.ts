// This module writes to standard error, which the command shares.
import { writeSync } from 'node:fs';
import { LRUCache } from 'lru-cache';

const warned = new LRUCache<string, true>({ max: 1000, ttl: 600_000 });

/** Not through `process.stderr`, which would make a pipe non-blocking for the command too. */
export function note(text: string): void {
  try {
    writeSync(2, `${text}\n`);
  } catch {
    // A closed or full standard error must not end the proxy.
  }
}

/** Says the same thing at most once in ten minutes. */
export function warn(text: string): void {
  if (warned.has(text)) return;
  warned.set(text, true);
  note(`runfeed: warning: ${text.replace(/\p{Cc}+/gu, ' ')}`);
}
