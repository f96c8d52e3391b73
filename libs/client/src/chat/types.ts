/** These are the public types of the chat code. Those that mirror the AI SDK's are repeated, so that it is no dependency. */
import type { ClientOptions } from '../http.js';

type Resolvable<Value> = Value | PromiseLike<Value> | (() => Value | PromiseLike<Value>);
type Credentials = 'omit' | 'same-origin' | 'include';
export type HeaderValues = Record<string, string> | Headers | [string, string][];

/** `url`, `token` and `apiKey` are for Runfeed, `fetch` is for every request, and the rest are for the app's route. */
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
  parts: object[];
}

/** What `follow` needs of the AI SDK's `Chat`. */
export interface FollowingChat {
  readonly id: string;
  readonly status: string;
  messages: UiMessage[];
  resumeStream(): Promise<void>;
}
