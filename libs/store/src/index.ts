export { selectConsumers } from './consumers.js';
export * from './run-heads.js';
export { deleteEvents, insertEvents, selectEvents } from './events.js';
export { selectOverdueRuns } from './overdue-runs.js';
export { queryableText } from './queryable.js';
export * from './runs.js';
export { insertSetAside, type SetAside } from './set-aside.js';
export { isBadData, Store, type Sql } from './store.js';
export * from './webhooks/index.js';
