/** Checks and stores the items that a `POST /v1/events` holds for one run. */
import { createHash } from 'node:crypto';
import { LIMITS, RunfeedError, stringifyJson, type JsonObject, type RunOptions, type Warning } from '#libs/events';
import { addWarning, atLine, type BodyRecord } from '#libs/formats';
import type { AppendRequest, RunLog } from '#libs/log';
import type { CheckedEndpoint, EndpointRegistry } from '#libs/webhooks';
import type { Credential } from '../credentials/credential.js';
import { addRunWebhook, labelsGuard } from '../access/run-options.js';
import { invalidRequest } from '../http/respond.js';
import { EVENT_COST, type Claim } from '../limits/body-memory.js';
import type { RunOutcome, StreamOutcome } from './many-runs.dto.js';
import { decoderFor, Publication } from './publication.js';
import { isBatch, readBatch } from './run-batch.js';
import type { OpenStreams } from './stream-items.js';
import { fingerprintOf } from './upload.js';

export type Item = BodyRecord & { value: JsonObject };

/** What all runs of one request share. */
export interface SharedUpload {
  log: RunLog;
  endpoints: EndpointRegistry;
  openStreams: OpenStreams;
  credential: Credential;
  claim: Claim;
  key: string | undefined;
  defaults: RunOptions | undefined;
  format: string | undefined;
  endsRun: boolean;
  /** Set once the request is answered. No write begins after that, or it could overtake the sender's retry. */
  isAnswered: boolean;
}

/** Every item is checked before any is stored. A batch is one write, and so are the plain events between batches. */
export class RunUpload {
  private readonly writes: (() => Promise<void>)[] = [];
  private readonly outcome: RunOutcome = { first_sequence: null, last_sequence: null, ignored: 0 };

  constructor(
    private readonly runId: string,
    private readonly shared: SharedUpload,
  ) {}

  /** Stops at the first write that fails, so that the run has no gap. The error then says what was stored. */
  async store(items: Item[]): Promise<RunOutcome> {
    this.plan(items);
    const { outcome } = this;
    try {
      for (const write of this.writes) if (!this.shared.isAnswered) await write();
    } catch (error) {
      const madeProgress = outcome.last_sequence !== null || outcome.webhook !== undefined;
      if (!madeProgress || !(error instanceof RunfeedError)) throw error;
      throw new RunfeedError(error.code, error.message, { ...error.details, stored: outcome });
    }
    return outcome;
  }

  private plan(items: Item[]): void {
    let plain: Item[] = [];
    for (const item of items) {
      if (!isBatch(item.value)) {
        plain.push(item);
        continue;
      }
      if (plain.length > 0) this.planEvents(plain);
      plain = [];
      try {
        this.planBatch(item.value);
      } catch (error) {
        throw error instanceof RunfeedError ? atLine(error, item.line, item.index) : error;
      }
    }
    if (plain.length > 0) this.planEvents(plain);
  }

  private planEvents(items: Item[]): void {
    const { log, claim, defaults, format, endsRun } = this.shared;
    const key = this.nextKey();
    const options = { retry: key === undefined ? undefined : { key, offset: 0 }, defaults, endsRun };
    const publication = new Publication(log, this.runId, decoderFor(format, options), options);
    const hash = options.retry && createHash('sha256');
    claim.add(items.length * EVENT_COST);
    for (const item of items) {
      checkNesting(item);
      publication.add(item);
      hash?.update(stringifyJson(item.value));
    }
    publication.end();
    this.writes.push(async () => {
      await publication.store(hash && fingerprintOf(hash));
      const { first_sequence, last_sequence, ignored, warnings, ...ending } = publication.outcome;
      this.count(first_sequence, last_sequence, ignored);
      for (const warning of warnings ?? []) this.warn(warning);
      Object.assign(this.outcome, ending);
    });
  }

  private planBatch(batch: JsonObject): void {
    const { log, endpoints, openStreams, credential, claim, defaults, endsRun } = this.shared;
    if (endsRun) throw invalidRequest('end=true is for plain events. End a batch with a run.completed.');
    const warn = (warning: Warning): void => this.warn(warning);
    const ended = new Map<string, StreamOutcome>();
    const onStreamEnd = (id: string, outcome: StreamOutcome): void => void ended.set(id, outcome);
    const context = { claim, key: this.nextKey(), defaults, warn, openStreams, onStreamEnd };
    const { request, webhook } = readBatch(this.runId, batch, context);
    request.guard = labelsGuard(credential, this.runId, request.options);
    const endpoint = webhook == null ? undefined : endpoints.check(webhook);
    this.writes.push(async () => {
      if (endpoint) await this.addWebhook(endpoint, request.guard);
      const { first, last, ignored } = await log.append(this.runId, request);
      this.count(first, last, ignored);
      if (ended.size > 0) this.outcome.streams = { ...this.outcome.streams, ...Object.fromEntries(ended) };
    });
  }

  /** The endpoint is made before the batch is stored, so that it gets the batch's events. */
  private async addWebhook(endpoint: CheckedEndpoint, guard: AppendRequest['guard']): Promise<void> {
    const { log, endpoints, credential } = this.shared;
    // A retry finds the endpoint, and needs no further right although the run has events by then.
    const existing = await endpoints.findForRun(this.runId, endpoint);
    if (existing) return void (this.outcome.webhook ??= existing);
    const { state } = await log.append(this.runId, { events: [], guard });
    this.outcome.webhook = await addRunWebhook(endpoints, credential, { runId: this.runId, state: state! }, endpoint);
  }

  /** The request's key for the next write. Each needs its own, or the second would pass for a retry of the first. */
  private nextKey(): string | undefined {
    const { key } = this.shared;
    return key === undefined || this.writes.length === 0 ? key : `${key}\n${this.writes.length}`;
  }

  private count(first: number | null, last: number | null, ignored: number): void {
    this.outcome.first_sequence ??= first;
    this.outcome.last_sequence = last ?? this.outcome.last_sequence;
    this.outcome.ignored += ignored;
  }

  private warn(warning: Warning): void {
    addWarning((this.outcome.warnings ??= []), warning);
  }
}

/** The body's parser leaves room for a batch around an event, which a plain event must not use. */
function checkNesting({ value, line, index }: Item): void {
  if (!isDeeperThan(value, LIMITS.nesting)) return;
  throw atLine(
    new RunfeedError('invalid_json', `JSON is nested more than ${LIMITS.nesting} levels deep.`),
    line,
    index,
  );
}

function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((member) => isDeeperThan(member, levels - 1));
}
