// This module gathers the deltas that `RunReader.follow` emits into fewer pages, for a client that asks for that.
import { Observable, type MonoTypeOperatorFunction } from 'rxjs';
import { isDelta, type StoredEvent } from '#libs/events';
import type { Page } from './history.js';

const MAX_HELD_SIZE = 256 * 1024;

/**
 * Lets deltas through at most once an interval, gathered into one page. The first goes at once, and any other
 * event takes the held ones along at once.
 */
export function coalesce(milliseconds: number): MonoTypeOperatorFunction<Page> {
  return (pages) =>
    new Observable((subscriber) => {
      let held: StoredEvent[] = [];
      let size = 0;
      let pause: NodeJS.Timeout | undefined;

      const release = (): void => {
        const events = held;
        held = [];
        size = 0;
        clearTimeout(pause);
        pause = events.some(({ type }) => isDelta(type)) ? setTimeout(release, milliseconds) : undefined;
        if (events.length > 0) subscriber.next({ events, archived: false });
      };

      subscriber.add(() => clearTimeout(pause));
      return pages.subscribe({
        next: (page) => {
          if (page.events.length === 0) return subscriber.next(page);
          for (const event of page.events) {
            held.push(event);
            size += event.text.length;
          }
          if (!pause || size > MAX_HELD_SIZE || !page.events.every(({ type }) => isDelta(type))) release();
        },
        error: (error: unknown) => {
          release();
          subscriber.error(error);
        },
        complete: () => {
          release();
          subscriber.complete();
        },
      });
    });
}
