/** Reads a page of a run's history in the native format. */
import { idOf, type RunKey, type StoredEvent } from '#libs/events';
import type { History, Page } from '#libs/reader';
import type { Claim } from '../limits/body-memory.js';
import { costOfPage } from '../limits/read-memory.js';
import type { View } from '../stream/view.js';
import { claimFor, PAGE_SIZE } from './foreign-history.js';

/** The answer as JSON: up to `limit` of the events in (after, last]. */
export async function nativeHistory(
  history: History,
  key: RunKey,
  { after, last, limit, view, claim }: { after: number; last: number; limit: number; view: View; claim: Claim },
): Promise<string> {
  const found: StoredEvent[] = [];
  let size = 0;
  let more = false;
  let checkpoint: StoredEvent | undefined;
  for await (const page of pagesFor(history, key, after, last, limit)) {
    claim.growTo(costOfPage(page.events));
    // The last event is selected again, so that deltas join across pages, unless a hidden checkpoint is between.
    const carried = found.splice(-1);
    size -= carried[0]?.text.length ?? 0;
    if (checkpoint && checkpoint.sequence > (carried[0]?.sequence ?? Infinity)) carried.push(checkpoint);
    checkpoint = page.events.findLast(({ type }) => type === 'checkpoint') ?? checkpoint;
    for (const event of view.select(idOf(key), [...carried, ...page.events])) {
      if ((more = found.length === limit || size > PAGE_SIZE)) break;
      found.push(event);
      size += event.text.length;
    }
    claimFor(size, claim);
    if (more) break;
  }
  const nextAfter = more ? found.at(-1)!.sequence : null;
  return `{"data":[${found.map(({ json }) => json).join(',')}],"next_after":${nextAfter}}`;
}

/** One event past the limit shows that more follows, so the rest is read only if events were joined or left out. */
async function* pagesFor(
  history: History,
  key: RunKey,
  after: number,
  last: number,
  limit: number,
): AsyncGenerator<Page> {
  const enough = Math.min(after + limit + 1, last);
  yield* history.pages(key, after, enough);
  yield* history.pages(key, enough, last);
}
