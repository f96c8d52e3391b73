// This module is the entry of the lib that holds all of Runfeed's SQL.
export * from './chats.js';
export * from './consumers.js';
export { diagnoseStore, selectClock } from './diagnose.js';
export * from './listings.js';
export * from './run-heads.js';
export { prepareInsert, selectEvents, selectFirstAfter } from './events.js';
export { hasRunningRuns, selectOverdueRuns, type OverdueRun } from './overdue-runs.js';
export * from './pairing.js';
export { queryableText } from './queryable.js';
export * from './retention.js';
export * from './runs.js';
export { insertSetAside, type SetAside } from './set-aside.js';
export type { Sql } from './sql.js';
export { refreshStats } from './stats/refresh.js';
export { selectStats } from './stats/report.js';
export { tryWithLease } from './leases.js';
export { isBadData, isItemFault, isTimeout, Store, type StoreOptions } from './store.js';
export * from './webhooks/index.js';
