/** These are the public types of the chat code. Those that mirror the AI SDK's are repeated, so that it is no dependency. */
import type { ContentBlock, RunStatus, RunView } from '#libs/events';
import type { ConnectionState } from '../connection.js';
import type { ClientOptions } from '../http.js';
import type { Store } from '../subscribable.js';

/** As `GET /v1/chats/{id}/messages` gives it. */
export interface ChatMessage {
  id: string;
  run_id: string;
  run_status: RunStatus;
  /** While the run is running, the last of its events that the server had read into the message. */
  run_sequence?: number;
  role: string;
  /** Who sent it, if the credential named anyone. */
  actor?: string;
  /** Only on a message to an agent's inbox: whether the agent has taken it, or null if it does not report that. */
  read?: boolean | null;
  text: string;
  content?: ContentBlock[];
}

export interface ChatSnapshot {
  /** Oldest first. */
  messages: ChatMessage[];
  /** The runs that are under way, with their tools and questions. */
  running: (RunView & { run_id: string })[];
  /** Whether the newest page has arrived. */
  loaded: boolean;
  /** Set while `loadOlder` has more to load. */
  next_before: string | null;
  connection: ConnectionState;
  /** Why the chat cannot be read: a ClientError if the server refused. */
  problem?: Error;
}

export interface ChatStore extends Store<ChatSnapshot> {
  /** Puts the page before the oldest message in front of it. It does nothing while the store has no subscriber. */
  loadOlder(this: void): Promise<void>;
}

type Resolvable<Value> = Value | PromiseLike<Value> | (() => Value | PromiseLike<Value>);
type Credentials = 'omit' | 'same-origin' | 'include';
export type HeaderValues = Record<string, string> | Headers | [string, string][];

/** `url`, `token`, `apiKey` and `tenant` are for Runfeed, `fetch` is for every request, and the rest are for the app's route. */
export interface ChatTransportOptions<Message = unknown> extends ClientOptions {
  /** The app's route, which starts a run with the label `chat` and answers `{"run_id":"…"}`. Default: `/api/chat`. */
  api?: string;
  headers?: Resolvable<HeaderValues>;
  body?: Resolvable<object>;
  credentials?: Resolvable<Credentials>;
  prepareSendMessagesRequest?(request: UnpreparedRequest<Message>): PreparedRequest | PromiseLike<PreparedRequest>;
  /** Called when `stop()` could not cancel the run. Default: `console.error`. */
  onCancelError?(this: void, error: unknown): void;
}

export interface UnpreparedRequest<Message> extends Pick<SendRequest<Message>, 'messages' | 'trigger' | 'messageId'> {
  id: string;
  api: string;
  body: Record<string, unknown>;
  headers: Record<string, string>;
  credentials: Credentials | undefined;
  requestMetadata: unknown;
}

export interface PreparedRequest {
  body?: object;
  headers?: HeaderValues;
  credentials?: Credentials;
  api?: string;
}

export interface ResumeRequest {
  chatId: string;
  abortSignal?: AbortSignal;
}

export interface SendRequest<Message> extends ResumeRequest {
  trigger: 'submit-message' | 'regenerate-message';
  messageId: string | undefined;
  messages: Message[];
  headers?: HeaderValues;
  body?: object;
  metadata?: unknown;
}

export interface UiMessage {
  id: string;
  role: string;
  parts: object[];
}

/** What `follow` needs of the AI SDK's `Chat`. */
export interface FollowingChat {
  readonly id: string;
  readonly status: string;
  messages: UiMessage[];
  resumeStream(): Promise<void>;
}
