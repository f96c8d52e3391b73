/** Encodes pages of events as SSE frames, once for all their readers. */
import { map, type OperatorFunction } from 'rxjs';
import type { Page } from '#libs/reader';
import { sharedBetweenReaders, type PageResults } from './filters.js';
import type { View } from './view.js';

const encoded: PageResults<Buffer> = new WeakMap();

/** For a view without state. Readers that share the page and the view get the very same buffer. */
export function encodeFrames(view: View): OperatorFunction<Page, Buffer | string> {
  const asBuffer = sharedBetweenReaders(encoded, view, (page) => Buffer.from(render(page, view)));
  return map((page) => {
    if (page.events.length === 0) return '';
    return page.solitary ? render(page, view) : asBuffer(page);
  });
}

function render({ events }: Page, view: View): string {
  let text = '';
  if (view.format) {
    const encoder = view.encoder();
    for (const event of events) text += encoder.frames(event);
  } else {
    for (const event of events) text += `id: ${event.sequence}\ndata: ${event.json}\n\n`;
  }
  return text;
}
