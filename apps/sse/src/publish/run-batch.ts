/** Decodes the item of `POST /v1/events` that holds a run's events, in any of their forms, into a batch. */
import { checkRunOptions, draftFromJson, isObject, isShortDeltas, packShortDeltas, skipEvents } from '#libs/events';
import { checkAttemptNumber, LIMITS, nearMiss, numberOf, quote, RunfeedError } from '#libs/events';
import type { Draft, DraftOrPack, JsonObject, RunOptions } from '#libs/events';
import { Decoder, FORMATS } from '#libs/formats';
import type { Idempotency } from '#libs/log';
import type { EndpointRegistry } from '#libs/webhooks';
import { validated } from '../http/json-body.js';
import { invalidRequest } from '../http/respond.js';
import { EVENT_COST, type Claim } from '../limits/body-memory.js';
import { OptionsBody } from '../runs/runs.dto.js';
import { fingerprintOf, type Batch } from './batch.js';
import { checkReplay, draftStreamItem, isStreamItem, type Translated } from './stream-items.js';

const FIELDS = ['run_id', 'events', 'idempotency_key', 'offset', 'options', 'idle_timeout', 'replay', 'attempt'];
const RECORD_FIELDS = ['format', 'record', 'follows'];

interface BatchContext {
  claim: Claim;
  endpoints: EndpointRegistry;
  defaults: RunOptions | undefined;
  attempt: number | undefined;
}

export function isBatch(item: JsonObject): boolean {
  return item.events !== undefined && item.type === undefined;
}

/** `requestKey` and the context's `defaults` and `attempt` are for a batch that has none of its own. */
export function readBatch(
  runId: string,
  item: JsonObject,
  requestKey: string | undefined,
  context: BatchContext,
  translated: Translated | undefined,
): Batch {
  for (const field in item) {
    if (!FIELDS.includes(field))
      throw invalidRequest(`A batch has no field ${quote(field)}; its fields are ${FIELDS.join(', ')}.`);
  }
  const { events, idle_timeout: idleTimeout } = item;
  if (!Array.isArray(events)) throw invalidRequest(`"events" must be an array; got ${quote(events)}.`);
  const given = item.options == null ? undefined : validated(OptionsBody, item.options, '"options"');
  const defaults =
    idleTimeout == null ? context.defaults : checkRunOptions({ idle_timeout: numberOf(idleTimeout) ?? idleTimeout });
  const options = given && checkRunOptions(given);
  const attempt = checkAttemptNumber(numberOf(item.attempt) ?? item.attempt) ?? context.attempt;
  const batch: Batch = { events: [], options, defaults, attempt, idempotency: idempotencyOf(item, events, requestKey) };
  if (item.replay != null) checkReplay(item.replay, translated);
  draftAll(runId, events, batch, context.claim, translated);
  if (given?.webhook != null) batch.webhook = context.endpoints.check(given.webhook);
  return batch;
}

function idempotencyOf(batch: JsonObject, events: unknown[], requestKey: string | undefined): Idempotency | undefined {
  const key = batch.idempotency_key ?? requestKey;
  if (key === undefined) {
    if (batch.offset != null) throw invalidRequest('"offset" needs an "idempotency_key".');
    return undefined;
  }
  if (typeof key !== 'string' || key === '')
    throw invalidRequest(`"idempotency_key" must be a string that is not empty; got ${quote(key)}.`);
  if (batch.offset == null) return { key, offset: 0, fingerprint: fingerprintOf(events) };
  const offset = numberOf(batch.offset) ?? NaN;
  if (Number.isSafeInteger(offset) && offset >= 0) return { key, offset };
  throw invalidRequest(`"offset" must be a whole number from 0; got ${quote(batch.offset)}.`);
}

function draftAll(runId: string, events: unknown[], batch: Batch, claim: Claim, translated?: Translated): void {
  const drafts: DraftOrPack[] = [];
  // How many more events than items `drafts` holds.
  let packed = 0;
  batch.events = drafts;
  // For each thing that `offset` counts, how many events precede it. A record counts once, whatever it gives.
  const starts: number[] | undefined = translated || events.some(isRecordItem) ? [] : undefined;
  let repeated = 0;
  const reserve = (count: number, sharedLength: number): void => {
    if ((repeated += count * sharedLength) > LIMITS.requestBytes) throw expandsTooFar();
    claim.add(count * (EVENT_COST + 2 * sharedLength));
  };
  let index = 0;
  try {
    for (; index < events.length; index++) {
      const event = events[index];
      const start = drafts.length + packed;
      if (isShortDeltas(event)) {
        const pack = packShortDeltas(runId, event, reserve);
        if (starts) for (let at = 0; at < pack.count; at++) starts.push(start + at);
        drafts.push(pack);
        packed += pack.count - 1;
        continue;
      }
      starts?.push(start);
      if (isStreamItem(event)) {
        for (const draft of draftStreamItem(runId, event, translated, batch, reserve)) drafts.push(draft);
      } else if (isRecordItem(event)) {
        for (const draft of draftRecord(runId, event)) drafts.push(draft);
        reserve(drafts.length + packed - start, 0);
      } else {
        reserve(1, 0);
        drafts.push(draftFromJson(runId, event));
        const warning = nearMiss(event);
        if (warning) (batch.warnings ??= []).push(warning);
      }
    }
  } catch (error) {
    if (!(error instanceof RunfeedError) || error.code === 'replay_needed') throw error;
    throw error.at(`Event ${index + 1} of the batch`, { event_index: index });
  }
  if (starts && batch.idempotency)
    batch.idempotency.measure = {
      size: starts.length,
      after: (skipped) => skipEvents(drafts, starts[skipped] ?? Infinity),
    };
}

/** One record of another system. It stands alone, so any instance can take it. */
function isRecordItem(item: unknown): item is JsonObject {
  return isObject(item) && item.record !== undefined && item.stream === undefined && item.type === undefined;
}

function draftRecord(runId: string, item: JsonObject): Draft[] {
  const { record, follows } = item;
  const unknown = Object.keys(item).find((field) => !RECORD_FIELDS.includes(field));
  if (unknown !== undefined)
    throw invalidRequest(`A record's item has no field ${quote(unknown)}; its fields are ${RECORD_FIELDS.join(', ')}.`);
  const format = FORMATS.find(({ name }) => name === item.format);
  if (!format) {
    const names = FORMATS.map(({ name }) => name).join(', ');
    throw invalidRequest(`Without "stream", "format" must be one of ${names}; got ${quote(item.format)}.`);
  }
  if (!isObject(record)) throw invalidRequest(`"record" must be an object; got ${quote(record)}.`);
  if (follows != null && !isObject(follows))
    throw invalidRequest(`"follows" must be an object; got ${quote(follows)}.`);
  const decoder = new Decoder(format.name);
  if (follows) {
    decoder.push(follows);
    decoder.flush();
  }
  return [...decoder.push(record), ...decoder.end()].map((event) => draftFromJson(runId, event));
}

function expandsTooFar(): RunfeedError {
  const limit = LIMITS.requestBytes;
  return new RunfeedError('request_too_large', `Written out, the batch is over the limit of ${limit} bytes.`, {
    limit,
  });
}
