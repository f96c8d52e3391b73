/** Reads the body of `POST /v1/events`, sorts its items by run, and decodes each run's into batches. */
import type { IncomingMessage } from 'node:http';
import { Injectable } from '@nestjs/common';
import { checkRunId, isObject, LIMITS, quote, RunfeedError, runKey, type JsonObject } from '#libs/events';
import { atLine, checkPublishFormat, RecordReader, type BodyRecord } from '#libs/formats';
import { EndpointRegistry } from '#libs/webhooks';
import { TimeSlice } from '#libs/store';
import { authorizeRun, type Credential } from '../credentials/credential.js';
import { readBody } from '../http/body.js';
import { ProblemFilter } from '../http/problem.filter.js';
import { headerOf } from '../http/query.js';
import { countRejection, invalidRequest, problemOf } from '../http/respond.js';
import { Undecodable } from '../http/text-decoder.js';
import { Claim, EVENT_COST } from '../limits/body-memory.js';
import { BatchStore, fingerprintOf, newOutcome, type Batch } from './batch.js';
import { bodyOptionsOf, BodyRecords, conclude, type BodyOptions } from './body-records.js';
import { OpenStreams } from './open-streams.js';
import { isBatch, readBatch } from './run-batch.js';
import { hasStreamItems, translateStreams } from './stream-items.js';

/** The heap that a run takes while it is written, beside its events. */
const RUN_COST = 2048;
/** A batch and its array of events, which take nothing from how deep an event may be. */
const BATCH_NESTING = 2;

type Item = BodyRecord & { value: JsonObject };

/** What all runs of one request share. */
interface Shared extends BodyOptions {
  request: IncomingMessage;
  credential: Credential;
  claim: Claim;
  endpoints: EndpointRegistry;
  /** How many runs the tenant's rate has refused, with nothing stored. */
  overRate: number;
}

/** Takes the events of many runs into the log. What is wrong with one run is that run's answer alone. */
@Injectable()
export class ManyRunsPublisher {
  constructor(
    private readonly batches: BatchStore,
    private readonly streams: OpenStreams,
    private readonly endpoints: EndpointRegistry,
    private readonly problems: ProblemFilter,
  ) {}

  /** Gives the JSON of a `ManyRunsOutcome`. If it throws, nothing was stored. */
  async publish(credential: Credential, request: IncomingMessage): Promise<string> {
    if (headerOf(request, 'runfeed-offset') !== undefined)
      throw invalidRequest('Runfeed-Offset counts the events of one run. Here, give each batch an "offset".');
    const claim = new Claim(credential.tenant);
    const shared = { ...bodyOptionsOf(request), request, credential, claim, endpoints: this.endpoints, overRate: 0 };
    checkPublishFormat(shared.format);
    if (shared.format === 'text') throw invalidRequest('Plain text names no run. Send it to /v1/runs/{id}/events.');
    try {
      const answers: Promise<string>[] = [];
      for (const [runId, items] of await readRuns(request, shared.claim))
        answers.push(this.answer(runId, items, shared));
      const members = await Promise.all(answers);
      if (credential.overRate && shared.overRate === members.length) throw credential.overRate;
      return `{"runs":{${members.join(',')}}}`;
    } finally {
      shared.claim.release();
    }
  }

  /**
   * Gives the run's member of the answer. Every item is checked before any is stored. Storing stops at the first batch
   * that fails, so that the run has no gap, and the error then says what was stored.
   */
  private async answer(runId: string, items: Item[], shared: Shared): Promise<string> {
    const { credential, endsRun } = shared;
    const outcome = newOutcome();
    try {
      authorizeRun(credential, 'publish', runId);
      const key = runKey(credential.tenant, runId);
      const batches: Batch[] = [];
      for (let at = 0; at < items.length;) {
        // Each batch needs a key of its own, or the second would pass for a retry of the first.
        const batchKey = shared.key === undefined || at === 0 ? shared.key : `${shared.key}\n${batches.length}`;
        const start = at++;
        const { value, line, index } = items[start]!;
        if (!isBatch(value)) {
          while (at < items.length && !isBatch(items[at]!.value)) at++;
          batches.push(await readPlainEvents(runId, items.slice(start, at), { ...shared, key: batchKey }));
          continue;
        }
        try {
          if (endsRun) throw invalidRequest('end=true is for plain events. End a batch with a run.completed.');
          const translated = hasStreamItems(value)
            ? await translateStreams(this.streams, key, value, batchKey)
            : undefined;
          batches.push(readBatch(runId, value, batchKey, shared, translated));
        } catch (error) {
          throw error instanceof RunfeedError ? atLine(error, line, index) : error;
        }
      }
      for (const batch of batches) {
        const { ending } = await this.batches.store(key, credential, batch, outcome);
        if (batch.decoder) conclude(outcome, batch.decoder, endsRun, ending);
      }
      return `${JSON.stringify(runId)}:${JSON.stringify(outcome)}`;
    } catch (fault) {
      const madeProgress = outcome.last_sequence !== null || outcome.webhook !== undefined;
      const error = this.problems.explain(
        madeProgress && fault instanceof RunfeedError
          ? new RunfeedError(fault.code, fault.message, { ...fault.details, stored: outcome })
          : fault,
        shared.request,
      );
      if (!madeProgress && error.details.quota === 'requests_per_second') shared.overRate++;
      countRejection(error);
      return `${JSON.stringify(runId)}:${JSON.stringify({ error: problemOf(error) })}`;
    }
  }
}

/** The whole body is read first: an item that cannot be read may be any run's, which would be left with a gap. */
async function readRuns(request: IncomingMessage, claim: Claim): Promise<Map<string, Item[]>> {
  const runs = new Map<string, Item[]>();
  const take = (record: BodyRecord): void => {
    const runId = runIdOf(record);
    const items = runs.get(runId);
    if (items) return void items.push(record as Item);
    if (runs.size === LIMITS.requestRuns) throw tooManyRuns();
    claim.add(RUN_COST);
    runs.set(runId, [record as Item]);
  };
  const reader = new RecordReader(take, () => false, LIMITS.nesting + BATCH_NESTING);
  try {
    await readBody(request, claim, { limit: LIMITS.requestBytes }, (text) => reader.push(text));
  } catch (error) {
    throw error instanceof Undecodable ? atLine(error, reader.currentLine) : error;
  }
  reader.end();
  if (runs.size > 0) return runs;
  throw new RunfeedError('invalid_event', 'The body holds no event. Send at least {"run_id":"…","type":"…"}.');
}

function runIdOf({ value, line, index }: BodyRecord): string {
  try {
    if (isObject(value)) return checkRunId(value.run_id);
    throw new RunfeedError('invalid_event', `An item must be a JSON object; got ${quote(value)}.`);
  } catch (error) {
    const { code, message } = error as RunfeedError;
    throw atLine(new RunfeedError(code, `${message} Each item needs a "run_id". Nothing was stored.`), line, index);
  }
}

/** The plain events between a run's batches are one batch. */
async function readPlainEvents(runId: string, items: Item[], shared: Shared): Promise<Batch> {
  const records = new BodyRecords(runId, shared);
  shared.claim.add(items.length * EVENT_COST);
  const slice = new TimeSlice();
  for (const item of items) {
    if (slice.isOver) await slice.next();
    // The body's parser leaves room for a batch around an event, which a plain event must not use.
    if (isDeeperThan(item.value, LIMITS.nesting)) throw atLine(tooDeep(), item.line, item.index);
    records.add(item);
  }
  records.end();
  return records.takeBatch(shared.key === undefined ? undefined : fingerprintOf(items.map(({ value }) => value)));
}

function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((member) => isDeeperThan(member, levels - 1));
}

function tooDeep(): RunfeedError {
  return new RunfeedError('invalid_json', `JSON is nested more than ${LIMITS.nesting} levels deep.`);
}

function tooManyRuns(): RunfeedError {
  const limit = LIMITS.requestRuns;
  return new RunfeedError('request_too_large', `A request holds events of at most ${limit} runs.`, { limit });
}
