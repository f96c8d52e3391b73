export type * from './catalogue.js';
export { NATIVE_TYPES } from './native-types.js';
export { compileSelection, PRESET_NAMES, selectionFrom, typesOf, withAliases, type Selection } from './presets.js';
export { joinDeltas, messageOfDelta } from './deltas.js';
export { draftFromJson, draftFromValues, draftToJson, stringifyValues, type Draft } from './draft.js';
export * from './envelope.js';
export { hasCode, messageOf, RunfeedError, SERVER_ERRORS, type ErrorCode } from './errors.js';
export { newEventId, uuidTimePart } from './event-id.js';
export {
  endOfString,
  ExactNumber,
  isObject,
  numberOf,
  parseJson,
  stringifyJson,
  type JsonObject,
} from './exact-json.js';
export { compileFilter, typeMatcher, type EventFilter, type Filterable, type FilterSpec } from './filter.js';
export { RunFold } from './fold/run-fold.js';
export { emptyRun, type MessageView, type RunView, type SpanView, type TextPart, type Usage } from './fold/run-view.js';
export { parseToJsValues } from './js-values.js';
export { LIMITS } from './limits.js';
export { checkRunId, isCustomName, isName, NAME_RULE, quote } from './names.js';
export { neutralise } from './neutralise.js';
export { checkLabels, checkRunOptions } from './run-options.js';
export * from './run-state.js';
export { splitEvent, StoredEvent, type EventParts } from './stored-event.js';
export { Transcript, type AssembledMessage, type AssembledTool } from './transcript.js';
export { isoTime, timeOf, normalizeTimestamp } from './timestamp.js';
export { natsNaming, type NatsNaming } from './nats-naming.js';
export type { NatsSecurity } from './nats-security.js';
export { memberText } from './member-text.js';
export { nearMiss, type Warning } from './warnings.js';
export { isRestates, missingText, type Restates } from './restatement.js';
export type { Finding } from './finding.js';
export { clockOffset } from './clock-offset.js';
