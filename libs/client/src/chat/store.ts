/** This module makes the store of `client.chat(id)`, which has a `ChatFeed` while it has subscribers. */
import type { ClientOptions } from '../http.js';
import { subscribable } from '../subscribable.js';
import { ChatFeed } from './feed.js';
import type { ChatOptions, ChatSnapshot, ChatStore } from './types.js';

export function createChatStore(options: ClientOptions & ChatOptions, chatId: string): ChatStore {
  let feed: ChatFeed | undefined;
  const empty: ChatSnapshot = { messages: [], running: [], loaded: false, next_before: null, connection: 'connecting' };
  const store = subscribable(empty, (change, current) => {
    const subscribed = new AbortController();
    feed = new ChatFeed(options, chatId, current(), change);
    feed.follow(subscribed.signal).catch((problem: Error) => change({ connection: 'closed', problem }));
    return () => subscribed.abort();
  });
  return { ...store, loadOlder: async () => feed?.loadOlder() };
}
