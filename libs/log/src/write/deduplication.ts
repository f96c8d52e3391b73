// This module remembers the idempotency keys and event ids that a run has stored, so that record-builder.ts can drop
// repeats.
import { hash } from 'node:crypto';
import { splitEvent, type RunKey } from '#libs/events';
import type { LogReader } from '../read/log-reader.js';
import type { Receipt } from '../storage/record.js';

const MAX_ENTRIES = 20_000;

export function shortHash(text: string | Uint8Array): string {
  return hash('sha256', text, 'base64url').slice(0, 20);
}

/** Same id, type and content. The timestamp is left out because a retry may get a new one by default. */
export function identityOf(text: string): string {
  const { id, type, tail } = splitEvent(text);
  return shortHash(`${id}\n${type}\n${tail}`);
}

/** Something read out of one run's records, kept up to date as far as `position`, the oldest forgotten first. */
class RecentEntries<Value> {
  position = 0;
  readonly entries = new Map<string, Value>();
  private newest: string | undefined;

  remember(key: string, value: Value): void {
    // Deleting moves a key to the end. An emitter's one key is there already, and each delete would rebuild the map.
    if (key !== this.newest) this.entries.delete(key);
    this.newest = key;
    this.entries.set(key, value);
    if (this.entries.size > MAX_ENTRIES * 1.25) {
      for (const oldest of this.entries.keys()) {
        this.entries.delete(oldest);
        if (this.entries.size <= MAX_ENTRIES) break;
      }
    }
  }
}

/**
 * What a run has already taken, for recognising retries on any instance and long after JetStream's own
 * duplicate window. It is read from the log only when a request needs it.
 */
export class DeduplicationIndex {
  readonly receipts = new RecentEntries<Receipt>();
  /** Event identity to sequence. */
  readonly identities = new RecentEntries<number>();
  private lastKey: { key: string; hash: string } | undefined;

  constructor(
    private readonly reader: LogReader,
    private readonly key: RunKey,
  ) {}

  /** An emitter sends all of a run under one key, so the last hash is kept. */
  hashOf(key: string): string {
    if (this.lastKey?.key !== key) this.lastKey = { key, hash: shortHash(key) };
    return this.lastKey.hash;
  }

  async readReceipts(through: number): Promise<void> {
    for await (const { header } of this.reader.records(this.key, this.receipts.position + 1, through)) {
      for (const receipt of header.receipts ?? []) this.receipts.remember(receipt[0], receipt);
    }
    this.receipts.position = through;
  }

  async readIdentities(through: number, lastSequence: number): Promise<void> {
    for await (const record of this.reader.records(this.key, this.identities.position + 1, through)) {
      if (record.header.state.sequence <= lastSequence - MAX_ENTRIES) continue;
      for (const event of await this.reader.eventsIfReadable(record)) {
        this.identities.remember(identityOf(event.text), event.sequence);
      }
    }
    this.identities.position = through;
  }

  forget(): void {
    this.receipts.entries.clear();
    this.identities.entries.clear();
  }

  /** Takes in a record this process wrote, which saves reading it back. */
  wrote(previous: number, position: number, receipts: Iterable<Receipt>, identities: Map<string, number>): void {
    if (this.receipts.position === previous) {
      for (const receipt of receipts) this.receipts.remember(receipt[0], receipt);
      this.receipts.position = position;
    }
    if (this.identities.position === previous) {
      for (const [identity, sequence] of identities) this.identities.remember(identity, sequence);
      this.identities.position = position;
    }
  }
}
