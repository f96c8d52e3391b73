export { RunfeedError, type ErrorCode, type EventContext, type EventInput } from '#libs/events';
export { connect, type ConnectOptions } from './connect.js';
export { BufferFullError, FlushTimeoutError } from './errors.js';
export type { Feed, FeedOptions, StartOptions } from './feed.js';
export type { EventFields, Run } from './run.js';
export type { WaitOptions } from './waiting.js';
