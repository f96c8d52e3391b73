/** Reads what one run says in a chat, and remembers it so that the next reader need not replay the run. */
import { LRUCache } from 'lru-cache';
import { stringifyJson } from '#libs/events';
import type { History } from '#libs/reader';
import type { ChatRun } from '#libs/store';
import { contributionsOf, type Contribution } from './contributions.js';
import { exchangesOf } from './exchanges.js';

const CACHE_BYTES = 64 * 1024 * 1024;
/** Bounds how long the text of a deleted run stays in memory, in milliseconds. */
const CACHE_TTL = 10 * 60_000;
/** Roughly what the cache itself spends on an entry. */
const ENTRY_BYTES = 512;

/** Readers share these, so never change one. */
export type SizedContribution = Contribution & { bytes: number };

export class RunMessages {
  private readonly known = new LRUCache<string, { through: number; contributions: SizedContribution[] }>({
    maxSize: CACHE_BYTES,
    sizeCalculation: ({ contributions }) => contributions.reduce((sum, { bytes }) => sum + 2 * bytes, ENTRY_BYTES),
    ttl: CACHE_TTL,
    ttlAutopurge: true,
  });

  constructor(private readonly history: Pick<History, 'pages'>) {}

  async read({ run_id, created_at, last_sequence, session }: ChatRun): Promise<SizedContribution[]> {
    // The time of creation tells a run from an earlier one of the same id.
    const key = `${created_at.getTime()} ${session} ${run_id}`;
    const known = this.known.get(key);
    if (known?.through === last_sequence) return known.contributions;
    const contributions: SizedContribution[] = [];
    for await (const events of exchangesOf(this.history.pages(run_id, 0, last_sequence), session)) {
      for (const each of contributionsOf(run_id, events))
        contributions.push({ ...each, bytes: Buffer.byteLength(stringifyJson(each)) });
    }
    this.known.set(key, { through: last_sequence, contributions });
    return contributions;
  }
}
