// This module is the entry to what an event and a run are, which the server, the emitter and the client share. An event
// starts as a draft (event/draft.ts), and is a stored event (event/stored-event.ts) once the log has numbered it.

export { backoffPause, type Backoff } from './backoff.js';
export type * from './event/catalogue.js';
export { NATIVE_TYPES } from './event/catalogue.js';
export {
  compileSelection,
  PRESET_NAMES,
  selectionFrom,
  typesOf,
  withAliases,
  type Selection,
} from './selection/presets.js';
export { joinDeltas, messageOfDelta } from './event/deltas.js';
export {
  checkSize,
  draftFromJson,
  draftFromValues,
  draftToJson,
  envelopeOf,
  stringifyValues,
  type Draft,
} from './event/draft.js';
export * from './event/envelope.js';
export { hasCode, messageOf, RunfeedError, SERVER_ERRORS, type ErrorCode } from './errors.js';
export { newEventId, idAfter, isIdEnd, uuidTimePart } from './event/event-id.js';
export {
  endOfString,
  ExactNumber,
  isObject,
  numberOf,
  parseJson,
  stringifyJson,
  type JsonObject,
} from './json/exact-json.js';
export { compileFilter, typeMatcher, type EventFilter, type Filterable, type FilterSpec } from './selection/filter.js';
export { RetractableText, SpanStarts } from './fold/retractable-text.js';
export { eventsWithdrawnBy, SPAN_TYPES, type WithdrawnEvents } from './fold/withdrawals.js';
export {
  METRIC_FIELDS,
  MetricsFold,
  MAY_REPORT_USAGE,
  type ModelCall,
  USAGE_FIELDS,
  type ModelMetrics,
  type RunMetrics,
  type ToolMetrics,
} from './fold/run-metrics.js';
export { ATTEMPT_EVENT, workingTime } from './fold/attempts.js';
export { firstAfter, isWithdrawal } from './fold/retraction.js';
export { SPAN_EVENT, Spans } from './fold/spans.js';
export { addUsage, countsOf, TOKEN_FIELDS } from './fold/usage.js';
export { RunFold } from './fold/run-fold.js';
export { isRead, marksAfter, readThrough } from './fold/read-marks.js';
export {
  emptyRun,
  type AskedQuestion,
  type MessageView,
  type ReadMark,
  type RunView,
  type SpanView,
  type TextPart,
  type Usage,
} from './fold/run-view.js';
export { parseToJsValues } from './json/js-values.js';
export { orderedObject, withMembers } from './json/key-order.js';
export * from './run/advance.js';
export { attemptEnded, attemptOf, checkAttempt, checkAttemptNumber, isFenced, stopsAttempt } from './run/attempts.js';
export * from './run/resumption.js';
export * from './run/takeover.js';
export * from './run/waiting.js';
export * from './run/inbox.js';
export { eventsBetween, readNews, type ReadEvents, type Askings } from './run/news.js';
export { LIMITS } from './limits.js';
export { checkRunId, isCustomName, isName, NAME_RULE, quote } from './event/names.js';
export { neutralise } from './neutralise.js';
export { checkLabels, checkRunOptions } from './run/run-options.js';
export * from './run/run-key.js';
export * from './run/run-state.js';
export { FairQueue } from './sharing/fair-queue.js';
export { Shares } from './sharing/shares.js';
export { isShortDeltas, packShortDeltas, shortDeltasJson } from './event/short-deltas.js';
export { REDACTED } from './event/redacted.js';
export { packDrafts } from './event/pack-drafts.js';
export {
  BARE_TEXT,
  countEvents,
  countOf,
  lastSequenceOf,
  draftsOf,
  eventsOf,
  PackedDeltas,
  sizeOf,
  skipEvents,
  StoredDeltas,
  type DraftOrPack,
  type StoredItem,
} from './event/packed-deltas.js';
export { splitEvent, StoredEvent, type EventParts } from './event/stored-event.js';
export { Transcript, type AssembledMessage, type AssembledTool } from './fold/transcript.js';
export { isoTime, LAST_TIME, timeOf, normalizeTimestamp } from './event/timestamp.js';
export { natsNaming, type NatsNaming } from './deployment/nats-naming.js';
export type { NatsSecurity } from './deployment/nats-security.js';
export { memberText } from './json/member-text.js';
export { editDistance, lettersOf, nearestType, nearMiss, type Warning } from './event/warnings.js';
export { isRestates, missingText, type Restates } from './fold/restatement.js';
export type { Finding } from './deployment/finding.js';
export { clockOffset } from './deployment/clock-offset.js';
