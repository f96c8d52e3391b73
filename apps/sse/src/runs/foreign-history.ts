import { stringifyJson } from '#libs/events';
import type { History } from '#libs/feed';
import type { Cursor } from '../stream/cursor.js';
import type { View } from '../stream/view.js';

export interface PageBounds extends Cursor {
  last: number;
  limit: number;
  size: number;
}

/** A page of history in a foreign format, as JSON. An event's records stay together, even past the limit. */
export async function foreignHistory(history: History, runId: string, view: View, bounds: PageBounds): Promise<string> {
  const { after, last, limit } = bounds;
  const encoder = view.encoder();
  const found: string[] = [];
  let [size, reached] = [0, after];
  const page = (next: number | null): string => `{"data":[${found.join(',')}],"next_after":${next}}`;
  for await (const { events } of history.pages(runId, view.isStateful && after < last ? 0 : after, last)) {
    for (const event of events) if (event.sequence <= after) encoder.skip(event);
    const fresh = events.filter(({ sequence }) => sequence > after);
    for (const event of view.joined(runId, fresh)) {
      const records = encoder
        .records(event)
        .slice(reached === after ? bounds.records : 0)
        .map((record) => stringifyJson(record));
      const over = found.length + records.length > limit || size > bounds.size;
      if (over && records.length > 0 && found.length > 0) return page(reached);
      found.push(...records);
      size += records.reduce((sum, { length }) => sum + length, 0);
      reached = event.sequence;
    }
  }
  return page(null);
}
