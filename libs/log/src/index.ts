// This module is the entry to the log: every run's events, in order, in NATS JetStream. Start reading at run-log.ts.

export type { AppendRequest, AppendResult, Idempotency, Measure, RunSnapshot } from './write/append-request.js';
export {
  halvesOf,
  parseDeltas,
  runKeysOf,
  unreadableOf,
  type ConsumedBatch,
  type Unreadable,
} from './read/consumed-batch.js';
export type { Consumer, PulledBatch } from './read/consumer.js';
export { WatchedRuns } from './read/control.js';
export { diagnoseLog } from './checks/diagnosis.js';
export type { Mark } from './read/positions.js';
export { readBrokerTime } from './nats/broker-clock.js';
export { Identity, type LogIdentity } from './storage/identity.js';
export type { LogPage, RunTail } from './read/log-reader.js';
export {
  decodeEvents,
  decodeItems,
  sequenceBefore,
  UnreadableRecord,
  type LogRecord,
  type RecordContent,
  type RecordHeader,
} from './storage/record.js';
export { connectionOptions } from './nats/connection-options.js';
export { isStoreFull, MissingPermission, whyFull } from './nats/refusals.js';
export { RunLog, type LogOptions, type StreamStatus } from './run-log.js';
export { shortHash } from './write/deduplication.js';
export { Names, SHARDS } from './storage/subjects.js';
export type { ArchivedMessagePart } from './nats/calls.js';
export { archivedReply, type ArchivedEvents } from './read/archived-events.js';
export type { ResumeRequest } from './write/resume.js';
export { claimOfLabels, isStart } from './write/starts.js';
