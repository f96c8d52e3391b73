// This module holds the limits on what can be published and read.

const MIB = 1024 * 1024;

export const LIMITS = {
  eventBytes: 16 * MIB,
  /** A body that is stored all or nothing. Streamed bodies have no limit. */
  requestBytes: 32 * MIB,
  /** Runs in one `POST /v1/events`. */
  requestRuns: 10_000,
  nesting: 256,
  /** Characters in a run id, event id, type or label name. */
  nameLength: 128,
  labels: 32,
  labelValueLength: 256,
  /** Questions a run remembers; answered ones are forgotten first. */
  questions: 100,
  /** Runs in one list of a request on an agent's channel. */
  channelRuns: 1000,
  /** A page of an inbox ends on reaching either of these, and so does an emitter's reading ahead. */
  inboxMessages: 100,
  inboxCharacters: 256 * 1024,
  /** Once the inbox pages of one request for checks add up to this, no further one is read. */
  inboxCharactersPerRequest: 4 * 1024 * 1024,
  /** Seconds. */
  heartbeatInterval: 300,
  /** The longest `retry_window`, and the longest that a suspended run's question stays open: 30 days. */
  waitSeconds: 30 * 86_400,
  historyPage: 1000,
} as const;
