export { coalesce } from './coalesce.js';
export { RunReader } from './run-reader.js';
export type { FollowOptions } from './follower.js';
export { cursorAhead, headOfRow, History, type Page, type RunHead } from './history.js';
