export { lockDataDirectory } from './data-lock.js';
export { keptSecret, writePrivateFile } from './private-files.js';
export { startEmbeddedNats, type NatsOptions } from './nats.js';
export { findNatsServer } from './nats-binary.js';
export { freePort } from './ports.js';
export { startEmbeddedPostgres, type PostgresOptions } from './postgres.js';
export { runningServers } from './running.js';
export type { EmbeddedServer } from './server-process.js';
