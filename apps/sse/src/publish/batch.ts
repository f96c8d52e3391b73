/** The one kind of batch that every form of publishing is decoded into, and the code that stores it. */
import { createHash, type Hash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import {
  endingOf,
  hasCode,
  stringifyJson,
  type RunKey,
  type DraftOrPack,
  type RunStatus,
  type Warning,
} from '#libs/events';
import { addWarning, type Decoder } from '#libs/formats';
import { claimOfLabels, isStart, RunLog, type AppendRequest } from '#libs/log';
import { EndpointRegistry, filterWarnings, type CheckedEndpoint } from '#libs/webhooks';
import type { Credential } from '../credentials/credential.js';
import { addRunWebhook, labelsGuard } from '../access/run-options.js';
import { Quotas } from '../limits/quotas.js';
import type { RunWebhook } from '../runs/runs.dto.js';
import { replaceActors } from './actor.js';
import type { RunOutcome } from './publish.dto.js';

export const FINGERPRINT_LENGTH = 12;

/** Checked events of one run, which are stored all or nothing. */
export interface Batch extends AppendRequest {
  events: DraftOrPack[];
  webhook?: CheckedEndpoint;
  /** These two are for the answer. */
  warnings?: Warning[];
  streams?: RunOutcome['streams'];
  /** What read the events, if they came as a body's records. Such a batch is not written when it is empty. */
  decoder?: Decoder;
}

export interface Stored {
  /** Events that followed the run's ending. */
  ignored: number;
  /** Set if the batch holds the run's ending. */
  ending?: RunStatus;
}

export function newOutcome(): RunOutcome {
  return { first_sequence: null, last_sequence: null, ignored: 0 };
}

/** Tells a retry from another body under the same idempotency key. It is stored, so it must never change. */
export function fingerprintOf(values: unknown[], hash: Hash = createHash('sha256')): string {
  for (const value of values) hash.update(stringifyJson(value));
  return hash.digest('base64url').slice(0, FINGERPRINT_LENGTH);
}

@Injectable()
export class BatchStore {
  /** So that a flood of refused writes is no flood of keep-alives. */
  private readonly shownAlive = new LRUCache<RunKey, true>({ max: 10_000, ttl: 250 });

  constructor(
    private readonly log: RunLog,
    private readonly endpoints: EndpointRegistry,
    private readonly quotas: Quotas,
  ) {}

  /** Adds what it stored to `outcome`, also if it then fails. */
  async store(key: RunKey, credential: Credential, batch: Batch, outcome: RunOutcome): Promise<Stored> {
    const { events, decoder } = batch;
    if (decoder && events.length === 0) return { ignored: 0 };
    replaceActors(events, credential.actor);
    batch.guard = labelsGuard(credential, key, batch.options);
    batch.unlessRepeated = this.quotas.admission(credential, key, events);
    const webhook = batch.webhook && (await this.addWebhook(key, credential, batch.webhook, batch));
    // Only the answer that made an endpoint has its secret.
    if (webhook && webhook.id !== outcome.webhook?.id) outcome.webhook = webhook;
    try {
      const result = await this.log.append(key, batch);
      outcome.first_sequence ??= result.first;
      outcome.last_sequence = result.last ?? outcome.last_sequence;
      outcome.ignored += result.ignored;
      if (batch.streams) outcome.streams = { ...outcome.streams, ...batch.streams };
      if (batch.webhook) addWarnings(outcome, filterWarnings(batch.webhook) ?? []);
      if (batch.warnings) addWarnings(outcome, batch.warnings);
      const status = result.state?.status;
      // A retry skips an ending that is already stored, so the log does not report it.
      const wasSkipped = status !== 'running' && endingOf(events.at(-1)?.type ?? '') !== undefined;
      return wasSkipped ? { ignored: result.ignored, ending: result.ending ?? status } : result;
    } catch (error) {
      if (hasCode(error, 'quota_exceeded')) await this.showAlive(key, batch.attempt);
      if (!decoder?.repeatsEnding || !hasCode(error, 'run_ended') || !areEndings(events)) throw error;
      outcome.ignored += events.length;
      return { ignored: events.length, ending: error.details.run_status as RunStatus };
    }
  }

  /** The endpoint is made before a write is stored, so that it gets the write's events. */
  async addWebhook(
    key: RunKey,
    credential: Credential,
    endpoint: CheckedEndpoint,
    write: AppendRequest,
  ): Promise<RunWebhook> {
    // A retry finds the endpoint, and needs no further right although the run has events by then.
    const existing = await this.endpoints.findForRun(key, endpoint);
    if (existing) return existing;
    const admit = this.quotas.admission(credential, key, []);
    // Whether a run that exists may go on is decided with its events, which may end it.
    const { state } = await this.log.append(key, {
      ...claimOfLabels(isStart(write) ? write.options : undefined),
      guard: write.guard,
      attempt: write.attempt,
      unlessRepeated: (run, events) => run ?? admit?.(run, events),
    });
    return addRunWebhook(this.endpoints, credential, { key, state: state! }, endpoint);
  }

  /** A writer that a limit holds back is alive, so its run must not fail as idle. */
  private async showAlive(key: RunKey, attempt: number | undefined): Promise<void> {
    if (this.shownAlive.has(key)) return;
    this.shownAlive.set(key, true);
    await this.log.control.check(key, true, attempt).catch(() => undefined);
  }
}

export function addWarnings(outcome: RunOutcome, warnings: readonly Warning[]): void {
  for (const warning of warnings) addWarning((outcome.warnings ??= []), warning);
}

/** Whether the events are only endings, with the answers that their records imply. */
function areEndings(events: Batch['events']): boolean {
  const endings = events.filter(({ type }) => endingOf(type) !== undefined);
  const sourceTypes = new Set(endings.map(({ sourceType }) => sourceType));
  return events.every(({ type, sourceType }) => endingOf(type) !== undefined || sourceTypes.has(sourceType ?? ''));
}
