// This module gives Postgres the state of runs whose records were trimmed before Postgres lost them.
import pLimit from 'p-limit';
import type { RunKey } from '#libs/events';
import type { LogRecord, RunLog } from '#libs/log';
import type { Gap } from '#libs/runtime';
import { eraseRuns, lockRuns, selectProgress, updateRuns, type RunProgress, type Store } from '#libs/store';
import { updateListings } from '../listings.js';

/** The heads stream may be led by a server whose clock differs from the one that stamped the position. */
const CLOCK_MARGIN = 10 * 60_000;
const CONCURRENCY = 32;

/**
 * The events are gone, but a run's saved head still has its numbering, its ending and its deletion. Without this an
 * ended run would be listed as running for ever, and a deleted one would be back. Gives the number of runs changed.
 */
export async function recoverHeads(log: RunLog, store: Store, { stream, after }: Gap): Promise<number> {
  let recovered = 0;
  for await (const page of log.trimmedHeads(Math.max((after?.time ?? 0) - CLOCK_MARGIN, 0))) {
    const heads = page.filter(({ key }) => log.streamOf(key) === stream);
    const stored = await selectProgress(store, keysOf(heads));
    const newer = heads.filter((head) => isNewer(head, stored.get(head.key)));
    // A run that still has records in the log gets its state from those, and they must not look stored.
    const trimmed = await pLimit(CONCURRENCY).map(newer, async (head) =>
      (await log.head(head.key))?.position === 0 ? [head] : [],
    );
    recovered += await storeHeads(store, stream, trimmed.flat());
  }
  return recovered;
}

async function storeHeads(store: Store, stream: number, candidates: LogRecord[]): Promise<number> {
  if (candidates.length === 0) return 0;
  return store.transaction(async (sql) => {
    const stored = await lockRuns(sql, candidates);
    const heads = candidates
      .filter((head) => isNewer(head, stored.get(head.key)))
      .map((head) => ({ ...head, header: { ...head.header, time: undefined } }));
    await updateRuns(sql, stream, heads);
    await eraseRuns(sql, keysOf(heads.filter(({ header }) => header.state.deleted)));
    await updateListings(sql, heads, stored);
    return heads.length;
  });
}

function isNewer({ header: { state } }: LogRecord, stored: RunProgress | undefined): boolean {
  if (!stored?.log_head) return true;
  return !stored.deleted && (state.deleted === true || state.sequence > stored.last_sequence);
}

function keysOf(heads: { key: RunKey }[]): RunKey[] {
  return heads.map(({ key }) => key);
}
