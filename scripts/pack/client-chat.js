// The entry of /client-chat.js. The /client.js of an earlier release imports it on a chat's first use, so a page
// that was opened before an upgrade may still ask for it. It gives its two imports from today's client.
import { ClientError as PageClientError } from '@runfeed/client';
import { ClientError, createClient, RunfeedChatTransport } from '../../libs/client/src/index.ts';

// The page tests errors with `instanceof`, against the class that it loaded.
Object.setPrototypeOf(ClientError.prototype, PageClientError.prototype);

const transports = new WeakMap();

export function transportOf(owner) {
  if (!transports.has(owner)) transports.set(owner, new RunfeedChatTransport(owner.options));
  return transports.get(owner);
}

export class ChatFeed {
  constructor(options, chatId, _shown, change) {
    this.store = createClient(options).chat(chatId);
    this.change = change;
  }

  async follow(signal) {
    if (signal.aborted) return;
    const unsubscribe = this.store.subscribe(() => this.change(this.store.getSnapshot()));
    signal.addEventListener('abort', unsubscribe);
  }

  loadOlder() {
    return this.store.loadOlder();
  }
}
