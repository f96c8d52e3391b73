/** Checks a batch, which is the item of `POST /v1/events` that holds one run's events, and makes a log request of it. */
import { createHash } from 'node:crypto';
import { checkRunOptions, draftFromJson, isShortDeltas, packShortDeltas, skipEvents } from '#libs/events';
import { LIMITS, nearMiss, numberOf, quote, RunfeedError, stringifyJson } from '#libs/events';
import type { DraftOrPack, JsonObject, RunOptions } from '#libs/events';
import type { AppendRequest, Idempotency } from '#libs/log';
import { validated } from '../http/json-body.js';
import { invalidRequest } from '../http/respond.js';
import { EVENT_COST, type Claim } from '../limits/body-memory.js';
import { OptionsBody } from '../runs/runs.dto.js';
import { draftRecord, isRecordItem } from './record-items.js';
import { isStreamItem, StreamItems, type StreamItemContext } from './stream-items.js';
import { fingerprintOf } from './upload.js';

const FIELDS = ['run_id', 'events', 'idempotency_key', 'offset', 'options', 'idle_timeout', 'replay'];

export interface RunBatch {
  request: AppendRequest;
  /** The `webhook` option, unchecked. The log does not hold it. */
  webhook: unknown;
}

export interface BatchContext extends StreamItemContext {
  claim: Claim;
  /** These two come from the request's headers, for a batch that has none of its own. */
  key: string | undefined;
  defaults: RunOptions | undefined;
}

export function isBatch(item: JsonObject): boolean {
  return item.events !== undefined && item.type === undefined;
}

export function readBatch(runId: string, batch: JsonObject, context: BatchContext): RunBatch {
  for (const field in batch) {
    if (!FIELDS.includes(field))
      throw invalidRequest(`A batch has no field ${quote(field)}; its fields are ${FIELDS.join(', ')}.`);
  }
  const { events, idle_timeout: idleTimeout } = batch;
  if (!Array.isArray(events)) throw invalidRequest(`"events" must be an array; got ${quote(events)}.`);
  const given = batch.options == null ? undefined : validated(OptionsBody, batch.options, '"options"');
  const defaults =
    idleTimeout == null ? context.defaults : checkRunOptions({ idle_timeout: numberOf(idleTimeout) ?? idleTimeout });
  const options = given && checkRunOptions(given);
  const idempotency = idempotencyOf(batch, events, context.key);
  const streams = new StreamItems(runId, idempotency?.key, context);
  if (batch.replay != null) streams.replay(batch.replay);
  const { drafts, starts } = draftAll(runId, events, streams, context);
  if (idempotency && events.some((item) => isStreamItem(item) || isRecordItem(item)))
    idempotency.measure = { size: starts.length, after: (skipped) => skipEvents(drafts, starts[skipped] ?? Infinity) };
  const request = { options, defaults, idempotency, events: drafts };
  return { request, webhook: given?.webhook };
}

function idempotencyOf(batch: JsonObject, events: unknown[], requestKey: string | undefined): Idempotency | undefined {
  const key = batch.idempotency_key ?? requestKey;
  if (key === undefined) {
    if (batch.offset != null) throw invalidRequest('"offset" needs an "idempotency_key".');
    return undefined;
  }
  if (typeof key !== 'string' || key === '')
    throw invalidRequest(`"idempotency_key" must be a string that is not empty; got ${quote(key)}.`);
  if (batch.offset == null) {
    const hash = createHash('sha256');
    for (const event of events) hash.update(stringifyJson(event));
    return { key, offset: 0, fingerprint: fingerprintOf(hash) };
  }
  const offset = numberOf(batch.offset) ?? NaN;
  if (Number.isSafeInteger(offset) && offset >= 0) return { key, offset };
  throw invalidRequest(`"offset" must be a whole number from 0; got ${quote(batch.offset)}.`);
}

interface Drafted {
  drafts: DraftOrPack[];
  /** For each thing that `offset` counts, how many events precede it. A stream's item counts once, whatever it gives. */
  starts: number[];
}

function draftAll(runId: string, events: unknown[], streams: StreamItems, context: BatchContext): Drafted {
  const drafts: DraftOrPack[] = [];
  /** How many more events than items `drafts` holds. */
  let packed = 0;
  const starts: number[] = [];
  let repeated = 0;
  const reserve = (count: number, sharedLength: number): void => {
    if ((repeated += count * sharedLength) > LIMITS.requestBytes) throw expandsTooFar();
    context.claim.add(count * (EVENT_COST + 2 * sharedLength));
  };
  let index = 0;
  try {
    for (; index < events.length; index++) {
      const event = events[index];
      const start = drafts.length + packed;
      if (isShortDeltas(event)) {
        const pack = packShortDeltas(runId, event, reserve);
        for (let at = 0; at < pack.count; at++) starts.push(start + at);
        drafts.push(pack);
        packed += pack.count - 1;
        continue;
      }
      starts.push(start);
      if (isStreamItem(event)) {
        for (const draft of streams.draft(event, reserve)) drafts.push(draft);
        continue;
      }
      if (isRecordItem(event)) {
        const translated = draftRecord(runId, event);
        reserve(translated.length, 0);
        for (const draft of translated) drafts.push(draft);
        continue;
      }
      reserve(1, 0);
      drafts.push(draftFromJson(runId, event));
      const warning = nearMiss(event);
      if (warning) context.warn(warning);
    }
  } catch (error) {
    if (!(error instanceof RunfeedError) || error.code === 'replay_needed') throw error;
    throw error.at(`Event ${index + 1} of the batch`, { event_index: index });
  }
  return { drafts, starts };
}

function expandsTooFar(): RunfeedError {
  const limit = LIMITS.requestBytes;
  return new RunfeedError('request_too_large', `Written out, the batch is over the limit of ${limit} bytes.`, {
    limit,
  });
}
