/** This is the entry of the chat code, which load-chat.ts imports on demand. */
export { transportOf } from './transport.js';
export { ChatFeed } from './feed.js';
