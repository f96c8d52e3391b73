/** This module holds how much of a stored chat the AI SDK's chat has, and adds pages to that. */
import { MessageMerger } from './merge.js';
import type { Page } from './pages.js';
import type { UiMessage } from './types.js';

export class ChatHistory {
  /** Where the next older page ends: `end` until one has been added, and null once the chat's start has. */
  before: string | null = 'end';
  readonly merger = new MessageMerger();
  /** Of the oldest stored message that has been added. */
  #oldestId: string | undefined;

  withNewest(shown: UiMessage[], page: Page<UiMessage>, keepShown: boolean): UiMessage[] {
    const [first] = page.data;
    const joinsOn = this.before !== 'end' && first && this.#placeOf(first.id, shown) >= 0;
    if (joinsOn && page.next_before) return this.merger.merge(shown, page.data, keepShown);
    this.#beginAt(page);
    // More than a page came meanwhile. What is older is loaded again, so that the chat has no gap.
    const kept = page.next_before ? shown.filter(({ id }) => !this.merger.wasStored(id)) : shown;
    return this.merger.merge(kept, page.data, keepShown);
  }

  /** Before the first page, the last message is one that is being sent. */
  withOlder(shown: UiMessage[], page: Page<UiMessage>): UiMessage[] {
    const at = this.#oldestId === undefined ? -1 : Math.max(0, this.#placeOf(this.#oldestId, shown));
    const newer = shown.slice(at);
    const older = page.data.filter(({ id }) => this.#placeOf(id, newer) < 0);
    this.#beginAt(page);
    return [...this.merger.merge(shown.slice(0, at), older, true), ...newer];
  }

  #beginAt({ data, next_before }: Page<UiMessage>): void {
    this.before = next_before;
    this.#oldestId = data[0]?.id ?? this.#oldestId;
  }

  #placeOf(storedId: string, shown: UiMessage[]): number {
    const pageId = this.merger.pageId(storedId);
    return shown.findIndex(({ id }) => id === pageId);
  }
}
