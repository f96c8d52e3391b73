export { coalesce } from './coalesce.js';
export { Feed } from './feed.js';
export type { FollowOptions } from './follower.js';
export { cursorAhead, headOfRow, History, type Page, type RunHead } from './history.js';
