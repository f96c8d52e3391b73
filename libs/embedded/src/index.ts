// This module is the entry of the lib that runs NATS and Postgres as child processes, for `runfeed up` and the tests.
export { lockDataDirectory } from './data-lock.js';
export { keptSecret, writePrivateFile } from './private-files.js';
export { startEmbeddedNats, type NatsOptions } from './nats.js';
export { findNatsServer } from './nats-binary.js';
export { freePort, keptPort } from './ports.js';
export { startEmbeddedPostgres, type PostgresOptions } from './postgres.js';
export { runningServers } from './running.js';
export type { EmbeddedServer } from './server-process.js';
