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
  /** The parts of `text`, if it was written in several. */
  texts?: string[];
  content?: ContentBlock[];
}

export interface ChatOptions {
  /** Reads the JSON of messages and events, for a page that must keep long decimals or the order of keys. */
  parse?(this: void, json: string): unknown;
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
  metadata?: unknown;
}

export interface ToolPart {
  type?: string;
  toolCallId?: string;
  state?: string;
  providerExecuted?: boolean;
  approval?: { id: string; approved?: boolean; reason?: string; isAutomatic?: boolean };
}

/** What `follow` needs of the AI SDK's `Chat`. */
export interface FollowingChat {
  readonly id: string;
  readonly status: string;
  messages: UiMessage[];
  resumeStream(): Promise<void>;
}

export interface TextMessage {
  id: string;
  role: 'user';
  parts: { type: 'text'; text: string }[];
}

export interface ApprovalAnswer {
  id: string;
  approved: boolean;
  reason?: string;
}

/** What `store` needs of the AI SDK's `Chat`. */
export interface ControlledChat extends FollowingChat {
  readonly error: Error | undefined;
  generateId(): string;
  // No one type fits every app's messages. This is given a TextMessage.
  sendMessage(message: never): Promise<void>;
  addToolApprovalResponse(answer: ApprovalAnswer): void | PromiseLike<void>;
  clearError(): void;
}

/**
 * `failed` and `cancelled` are on the last message of such a run. The rest are on a message to a running agent: it has
 * `read` it, it is still `unread`, the run ended and `missed` it, or it was `sent` to an agent that does not say.
 */
export type MessageMark = 'failed' | 'cancelled' | 'read' | 'unread' | 'missed' | 'sent';

export interface FollowSnapshot extends Pick<ChatSnapshot, 'loaded' | 'connection' | 'problem'> {
  /** Whether `loadOlder` has more to load. */
  hasOlder: boolean;
  /** By the message's id. */
  marks: Record<string, MessageMark | undefined>;
  /** The run that wrote each stored message, by the message's id. */
  runIds: Record<string, string | undefined>;
  /** The messages to the running agent that the chat gets only when its answer ends. */
  steering: TextMessage[];
  /** Set while an action is under way, when another would be ignored. */
  pending: boolean;
  /** Why the latest action did not take effect. */
  failure?: Error;
}

/** Each action resolves to whether it was done, and never rejects. */
export interface FollowActions {
  /** Sends a message, or steers the answer that is under way. A message that was not sent is not left in the chat. */
  send(this: void, text: string): Promise<boolean>;
  /** Answers a tool approval, and then stays `pending` for longer than a double click. */
  answer(this: void, answer: ApprovalAnswer): Promise<boolean>;
  loadOlder(this: void): Promise<boolean>;
}

export type FollowStore = Store<FollowSnapshot> & FollowActions;
