export type { AppendRequest, AppendResult, Idempotency, Measure, RunSnapshot } from './append-request.js';
export type { Attendance } from './attend.js';
export type { ConsumedBatch, Consumer, PulledBatch, Unreadable } from './consumer.js';
export { diagnoseLog } from './diagnosis.js';
export type { Mark } from './positions.js';
export { readBrokerTime } from './broker-time.js';
export { Identity, type LogIdentity } from './identity.js';
export type { LogPage } from './log-reader.js';
export {
  decodeEvents,
  sequenceBefore,
  UnreadableRecord,
  type LogRecord,
  type RecordContent,
  type RecordHeader,
} from './record.js';
export { isStoreFull, MissingPermission, whyFull } from './refusals.js';
export { RunLog, type LogOptions, type StreamStatus } from './run-log.js';
export { shortHash } from './run-memory.js';
export { Names, SHARDS } from './subjects.js';
