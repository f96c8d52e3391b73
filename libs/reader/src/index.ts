// This module is the entry to reading runs back, from the log and Postgres, for the HTTP API and the webhook
// dispatcher. Start reading at run-reader.ts.

export { coalesce } from './coalesce.js';
export { RunReader } from './run-reader.js';
export type { Admission, FollowOptions } from './follower.js';
export { cursorAhead, headOfRow, History, type Page, type RunHead } from './history.js';
