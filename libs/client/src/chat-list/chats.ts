/** This module makes `client.chats`. */
import { chatPath } from '../chat/requests.js';
import { ClientError } from '../error.js';
import { jsonOf, type Http } from '../http.js';
import { pagePath, type ChatListOptions, type ChatListPage } from './pages.js';
import { createChatListStore, type ChatListStore } from './store.js';

/** Renaming, archiving and deleting take the scope `edit`. */
export interface Chats {
  /** One page, the latest activity first. */
  list(options?: ChatListOptions & { cursor?: string | null }): Promise<ChatListPage>;
  /** The list for a sidebar, which follows what other tabs and devices do. */
  store(options?: ChatListOptions): ChatListStore;
  /** Null gives the first message back as the title. */
  rename(chatId: string, title: string | null): Promise<void>;
  archive(chatId: string, archived?: boolean): Promise<void>;
  /** Deletes its runs. A chat that is already gone is no error. */
  delete(chatId: string): Promise<void>;
  /** Has this client's stores look at once, as after beginning a chat. */
  refresh(): void;
}

export function createChats(http: Http): Chats {
  const stores = new Set<() => void>();
  const refresh = (): void => stores.forEach((reload) => reload());
  const change = async (method: string, chatId: string, body?: object): Promise<void> => {
    await (await http(chatPath(chatId), { method, body }).finally(refresh)).text();
  };
  return {
    refresh,
    list: async (options = {}) => jsonOf(await http(pagePath(options, options.cursor), {})),
    store: (options = {}) => createChatListStore(http, options, stores),
    rename: (chatId, title) => change('PATCH', chatId, { title }),
    archive: (chatId, archived = true) => change('PATCH', chatId, { archived }),
    delete: (chatId) =>
      change('DELETE', chatId).catch((error: unknown) => {
        if (!(error instanceof ClientError && error.code === 'chat_not_found')) throw error;
      }),
  };
}
