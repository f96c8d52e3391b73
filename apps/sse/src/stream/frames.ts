/** Renders a page of events from run-frames.ts as SSE frames, once for all its readers. */
import type { Page } from '#libs/reader';
import type { View } from './view.js';

const rendered = new WeakMap<Page, Map<string, Buffer>>();

/** A page as SSE frames. Readers that share the page and the view get the very same buffer. */
export function framesOf(runId: string, page: Page, view: View): Buffer | string {
  if (page.events.length === 0) return '';
  if (page.solitary) return render(runId, page, view);
  let byView = rendered.get(page);
  if (!byView) rendered.set(page, (byView = new Map<string, Buffer>()));
  let frames = byView.get(view.key);
  if (!frames) byView.set(view.key, (frames = Buffer.from(render(runId, page, view))));
  return frames;
}

function render(runId: string, { events, archived }: Page, view: View): string {
  let text = '';
  if (view.format) {
    const encoder = view.encoder();
    for (const event of view.joined(runId, events)) text += encoder.frames(event);
  } else {
    for (const event of view.select(runId, events, archived)) text += `id: ${event.sequence}\ndata: ${event.json}\n\n`;
  }
  return text;
}
