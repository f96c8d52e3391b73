export { RunfeedError } from '#libs/events';
export type {
  ContentBlock,
  Envelope,
  ErrorCode,
  EventCatalogue,
  EventContext,
  EventInput,
  NativeType,
  RunEvent,
  Warning,
} from '#libs/events';
export { connect, type ConnectOptions } from './connect.js';
export { currentRun } from './current-run.js';
export { BufferFullError, FlushTimeoutError, QuestionTimeoutError, RunEndedError } from './errors.js';
export type { ContentInput, PipeOptions } from './event-helpers.js';
export type { Feed, FeedOptions } from './feed.js';
export { consoleHandler, memoryHandler, type Handler, type Handlers, type MemoryHandler } from './handlers.js';
export type { PipeSource } from './pipe/source.js';
export type { EventFields } from './run-handle.js';
export type { HandleOptions, RunWebhook, StartOptions, WebhookOptions } from './run-options.js';
export type { Question, Run } from './run.js';
export type { WaitOptions } from './waiting.js';
