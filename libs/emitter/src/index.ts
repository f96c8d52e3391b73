// This is `runfeed/emitter`, with which an agent publishes its events. An event goes from a `Run` (run/) into that
// run's queue (delivery/), and from there through a transport (transports/) to the log.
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
export { currentRun } from './run/run.js';
export {
  AttemptEndedError,
  BufferFullError,
  FlushTimeoutError,
  QuestionTimeoutError,
  RunEndedError,
  RunSuspendedError,
} from './errors.js';
export type { Feed, FeedOptions } from './feed.js';
export { consoleHandler, memoryHandler, type Handler, type Handlers, type MemoryHandler } from './handlers.js';
export type { PipeSource } from './pipe/source.js';
export type { HandleOptions, RunWebhook, StartOptions, WebhookOptions } from './run/options.js';
export type { Checkpoint } from './run/attempt.js';
export type { Inbox, InboxMessage } from './run/inbox.js';
export type { OutgoingEvent, Redact } from './run/redact.js';
export type { Question } from './run/questions.js';
export type { ContentInput, EventFields, PipeOptions, Run } from './run/run.js';
export type { WaitOptions } from './delivery/flush.js';
