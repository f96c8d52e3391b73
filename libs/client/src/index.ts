/** This is the entry of the browser client, which is packed as `@runfeed/client` and as `runfeed/client`. */
export type { ContentBlock, Envelope, EventCatalogue, RunEvent, RunStatus } from '#libs/events';
export { RunfeedChatTransport } from './chat/transport.js';
export type { ChatMessage, ChatOptions, ChatSnapshot, ChatStore } from './chat/types.js';
export type { ChatTransportOptions, FollowingChat } from './chat/types.js';
export type { ControlledChat, FollowActions, FollowSnapshot, FollowStore, MessageMark } from './chat/types.js';
export type { Chats } from './chat-list/chats.js';
export type { Chat, ChatListOptions, ChatListPage } from './chat-list/pages.js';
export type { ChatListSnapshot, ChatListStore } from './chat-list/store.js';
export { createClient, type Client, type Filters } from './client.js';
export type { ConnectionState } from './connection.js';
export { ClientError } from './error.js';
export type { Feedback, RatingsSnapshot, RatingsStore } from './feedback.js';
export type { ClientOptions } from './http.js';
export { stringify } from './json.js';
export { reduce } from './reduce.js';
export {
  emptyRun,
  type AskedQuestion,
  type MessageView,
  type RunView,
  type SpanView,
  type TextPart,
  type Usage,
} from '#libs/events';
export { RunfeedStreamTransport, type StreamTransportOptions } from './use-stream/transport.js';
export type { RunSnapshot, RunStore } from './store.js';
