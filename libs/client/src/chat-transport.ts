/** This module is the public face of the AI SDK transport. Its work is done in chat/, which loads on demand. */
import type { ChatTransportOptions, FollowingChat, ResumeRequest, SendRequest } from './chat/types.js';
import { withChatCode } from './load-chat.js';

/**
 * A `ChatTransport` for versions 6 and 7 of the AI SDK. The app's route starts a run, and the answer is read from
 * Runfeed, each chunk once and in order through any reconnect. `Chunk` is inferred as the SDK's `UIMessageChunk`.
 */
export class RunfeedChatTransport<Message = unknown> {
  /** Tells the SDK that a resumed stream begins at the start of its message. */
  readonly resumeStreamIsReplay = true;
  declare readonly options: ChatTransportOptions<Message>;

  constructor(options: ChatTransportOptions<Message> = {}) {
    this.options = options;
  }

  sendMessages<Chunk>(request: SendRequest<Message>): Promise<ReadableStream<Chunk>> {
    return withChatCode((code) => code.transportOf(this).sendMessages(request));
  }

  reconnectToStream<Chunk>(request: ResumeRequest): Promise<ReadableStream<Chunk> | null> {
    return withChatCode((code) => code.transportOf(this).reconnectToStream(request));
  }

  /**
   * Loads the chat's newest messages, and then shows the runs that other tabs begin, until the signal aborts.
   * Rejects with a ClientError if the server refuses.
   */
  follow(chat: FollowingChat, signal: AbortSignal): Promise<void> {
    return withChatCode((code) => code.transportOf(this).follow(chat, signal));
  }
}
