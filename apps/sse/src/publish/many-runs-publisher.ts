/** Reads the body of `POST /v1/events`, sorts its items by run, and has run-upload.ts store each run's. */
import type { IncomingMessage } from 'node:http';
import { Injectable } from '@nestjs/common';
import { checkRunId, isObject, LIMITS, quote, RunfeedError } from '#libs/events';
import { atLine, checkPublishFormat, RecordReader, type BodyRecord } from '#libs/formats';
import { RunLog } from '#libs/log';
import { EndpointRegistry } from '#libs/webhooks';
import { authorizeRun, type Credential } from '../credentials/credential.js';
import { readBody } from '../http/body.js';
import { ProblemFilter } from '../http/problem.filter.js';
import { headerOf, Query } from '../http/query.js';
import { countRejection, invalidRequest, problemOf } from '../http/respond.js';
import { Undecodable } from '../http/text-decoder.js';
import { Claim } from '../limits/body-memory.js';
import { defaultsOf } from './publisher.js';
import { RunUpload, type Item, type SharedUpload } from './run-upload.js';
import { allButStragglers } from './stragglers.js';
import { newOpenStreams } from './stream-items.js';

/** The heap that a run takes while it is written, beside its events. */
const RUN_COST = 2048;
/** A batch and its array of events, which take nothing from how deep an event may be. */
const BATCH_NESTING = 2;

/** Takes the events of many runs into the log. What is wrong with one run is that run's answer alone. */
@Injectable()
export class ManyRunsPublisher {
  private readonly openStreams = newOpenStreams();

  constructor(
    private readonly log: RunLog,
    private readonly endpoints: EndpointRegistry,
    private readonly problems: ProblemFilter,
  ) {}

  /** Gives the JSON of a `ManyRunsOutcome`. If it throws, nothing was stored. */
  async publish(credential: Credential, request: IncomingMessage): Promise<string> {
    const shared = this.sharedBy(credential, request);
    const runs = await readRuns(request, shared.claim).catch((error: unknown) => {
      shared.claim.release();
      throw error;
    });
    const answers = new Map<string, string>();
    let pending = runs.size;
    const store = async (runId: string, items: Item[]): Promise<boolean> => {
      try {
        authorizeRun(credential, 'publish', runId);
        answers.set(runId, JSON.stringify(await new RunUpload(runId, shared).store(items)));
        return true;
      } catch (error) {
        answers.set(runId, refusal(this.problems.explain(error, request)));
        return false;
      } finally {
        // A slow run holds its events past the answer.
        if (--pending === 0) shared.claim.release();
      }
    };
    const writes: Promise<boolean>[] = [];
    for (const [runId, items] of runs) writes.push(store(runId, items));
    await allButStragglers(writes);
    shared.isAnswered = true;
    const members: string[] = [];
    for (const runId of runs.keys()) members.push(`${JSON.stringify(runId)}:${answers.get(runId) ?? refusal(slow())}`);
    return `{"runs":{${members.join(',')}}}`;
  }

  private sharedBy(credential: Credential, request: IncomingMessage): SharedUpload {
    if (headerOf(request, 'runfeed-offset') !== undefined)
      throw invalidRequest('Runfeed-Offset counts the events of one run. Here, give each batch an "offset".');
    const query = new Query(request);
    const format = query.text('format');
    checkPublishFormat(format);
    if (format === 'text') throw invalidRequest('Plain text names no run. Send it to /v1/runs/{id}/events.');
    return {
      log: this.log,
      endpoints: this.endpoints,
      openStreams: this.openStreams,
      credential,
      claim: new Claim(),
      key: headerOf(request, 'idempotency-key'),
      defaults: defaultsOf(request),
      format,
      endsRun: query.boolean('end') ?? false,
      isAnswered: false,
    };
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

function refusal(error: RunfeedError): string {
  countRejection(error);
  return JSON.stringify({ error: problemOf(error) });
}

function slow(): RunfeedError {
  const message = "This run's write is taking longer than the others, and may yet be stored. Try it again.";
  return new RunfeedError('unavailable', message);
}

function tooManyRuns(): RunfeedError {
  const limit = LIMITS.requestRuns;
  return new RunfeedError('request_too_large', `A request holds events of at most ${limit} runs.`, { limit });
}
