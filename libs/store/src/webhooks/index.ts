// This module gathers the queries on the webhook tables.
export * from './attempts.js';
export * from './backlog.js';
export * from './dead-letters.js';
export * from './endpoints.js';
export * from './health.js';
export * from './lane-key.js';
export * from './lanes.js';
export * from './replays.js';
export * from './cleanup.js';
export * from './deferred-targets.js';
export { recheckLanes } from './endpoint-changes.js';
