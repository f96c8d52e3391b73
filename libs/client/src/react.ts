/** This is the entry of the React hooks, which is packed as `@runfeed/client/react` and as `runfeed/client/react`. */
import { useMemo, useSyncExternalStore } from 'react';
import type { ChatSnapshot, ChatStore, Client, Filters, RunSnapshot, RunStore } from './index.js';
import type { ChatListOptions, ChatListSnapshot, ChatListStore } from './index.js';
import type { ControlledChat, FollowActions, FollowSnapshot, RunfeedChatTransport } from './index.js';
import type { RatingsSnapshot, RatingsStore } from './index.js';

const NO_STORE = { subscribe: () => () => undefined, getSnapshot: () => undefined };

/** The view of a run, which renders the component again as the run goes on. Without a run it is undefined. */
export function useRun(client: Client, runId: string, filters?: Filters): RunSnapshot;
export function useRun(client: Client, runId: string | null | undefined, filters?: Filters): RunSnapshot | undefined;
export function useRun(
  client: Client,
  runId: string | null | undefined,
  filters: Filters = {},
): RunSnapshot | undefined {
  const { types, exclude, preset, coalesce } = filters;
  // Filters are compared by value, since they are usually written in place.
  const key = JSON.stringify({ types, exclude, preset, coalesce });
  const store = useMemo<RunStore | typeof NO_STORE>(
    () => (runId ? client.store(runId, { ...filters, onEvents: undefined }) : NO_STORE),
    [client, runId, key],
  );
  return useSyncExternalStore<RunSnapshot | undefined>(store.subscribe, store.getSnapshot, store.getSnapshot);
}

/** A chat's messages and running runs, wherever those were begun. */
export function useChatFeed(client: Client, chatId: string): ChatSnapshot & Pick<ChatStore, 'loadOlder'> {
  const { subscribe, getSnapshot, loadOlder } = useMemo(() => client.chat(chatId), [client, chatId]);
  const snapshot = useSyncExternalStore(subscribe, getSnapshot, getSnapshot);
  return useMemo(() => ({ ...snapshot, loadOlder }), [snapshot, loadOlder]);
}

/** The chats for a sidebar, which follows what other tabs and devices do. */
export function useChatList(
  client: Client,
  { labels, archived, limit }: ChatListOptions = {},
): ChatListSnapshot & Pick<ChatListStore, 'loadMore'> {
  const key = JSON.stringify({ labels, archived, limit });
  const store = useMemo(() => client.chats.store({ labels, archived, limit }), [client, key]);
  const snapshot = useSyncExternalStore(store.subscribe, store.getSnapshot, store.getSnapshot);
  return useMemo(() => ({ ...snapshot, loadMore: store.loadMore }), [snapshot, store]);
}

/** Keeps the AI SDK's chat the same in every tab, and gives what a page needs beside `useChat`. */
export function useFollow(
  transport: Pick<RunfeedChatTransport, 'store'>,
  chat: ControlledChat,
): FollowSnapshot & FollowActions {
  const store = useMemo(() => transport.store(chat), [transport, chat]);
  const { subscribe, getSnapshot, send, answer, loadOlder } = store;
  const snapshot = useSyncExternalStore(subscribe, getSnapshot, getSnapshot);
  return useMemo(() => ({ ...snapshot, send, answer, loadOlder }), [snapshot, send, answer, loadOlder]);
}

/** The person's own scores for a chat's messages, as for thumbs. */
export function useRatings(client: Client, chatId: string): RatingsSnapshot & Pick<RatingsStore, 'rate'> {
  const { subscribe, getSnapshot, rate } = useMemo(() => client.ratings(chatId), [client, chatId]);
  const snapshot = useSyncExternalStore(subscribe, getSnapshot, getSnapshot);
  return useMemo(() => ({ ...snapshot, rate }), [snapshot, rate]);
}
