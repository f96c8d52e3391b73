/** This module is the public face of `client.chat(id)`. Its work is done in chat/feed.ts, which loads on demand. */
import type { ChatFeed } from './chat/feed.js';
import type { ChatSnapshot, ChatStore } from './chat/types.js';
import type { ClientOptions } from './http.js';
import { withChatCode } from './load-chat.js';
import { subscribable } from './subscribable.js';

export function createChatStore(options: ClientOptions, chatId: string): ChatStore {
  let feed: ChatFeed | undefined;
  const empty: ChatSnapshot = { messages: [], running: [], loaded: false, next_before: null, connection: 'connecting' };
  const store = subscribable(empty, (change, current) => {
    const subscribed = new AbortController();
    withChatCode((code) =>
      (feed = new code.ChatFeed(options, chatId, current(), change)).follow(subscribed.signal),
    ).catch((problem: Error) => change({ connection: 'closed', problem }));
    return () => subscribed.abort();
  });
  return { ...store, loadOlder: async () => feed?.loadOlder() };
}
