// This module delivers a lane that ../lanes/lane-pool.ts has leased. It reads the events through libs/reader, groups
// them with payloads.ts, signs each request and posts it with libs/webhooks/src/sender.ts.
import { hasCode, messageOf, type StoredEvent } from '#libs/events';
import type { Page } from '#libs/reader';
import type { Services } from '#libs/runtime';
import { deleteDeadLetters, insertDeadLetters, selectEndpoint } from '#libs/store';
import {
  attemptOf,
  messageId,
  readOtlpAnswer,
  signedHeaders,
  type Outcome,
  type SecretVault,
  type Sender,
} from '#libs/webhooks';
import { destinationOf, type Destination } from './destination.js';
import type { Lease } from '../lanes/lease.js';
import { GONE, type AttemptRecorder } from './attempt-recorder.js';
import { PageBudget } from './page-budget.js';
import { middleOf, type Payload } from './payloads.js';
import { planRetry } from './retry-plan.js';
import { TraceCache } from './trace-payloads.js';

const BAD_REQUEST = 400;
const TOO_LARGE = 413;
/** Waits after trouble on our side, which costs the event no attempt. */
const AFTER_OUTAGE = 1_000;
const AFTER_FAULT = 10_000;
/** What a turn does not send is read again in the next, so a lane that sends events singly begins with a small page. */
const FIRST_PAGE = 128;

/** Milliseconds until the lane is due again, or nothing to go on with it now. */
type Pause = number | undefined;

/** Sends a leased lane's events, one request at a time and in order, and decides what follows each attempt. */
export class LaneSender {
  /** Attempts by how they ended; `dead` is a failure that was the last try. */
  readonly outcomes = { delivered: 0, failed: 0, dead: 0, gone: 0 };
  private readonly budget = new PageBudget();
  private readonly traces = new TraceCache();

  constructor(
    private readonly services: Services,
    private readonly vault: SecretVault,
    private readonly sender: Sender,
    private readonly recorder: AttemptRecorder,
  ) {}

  /** Gives the milliseconds until the lane is due again. Never rejects. */
  async deliver(lease: Lease): Promise<number> {
    const { lane } = lease;
    try {
      const destination = await destinationOf(lane, this.vault, this.services, this.traces);
      for (const [after, through] of lease.owedRanges()) {
        const pause = await this.sendRange(lease, destination, after, through);
        if (pause !== undefined) return pause;
      }
      // Lets the next batch gather.
      return (destination.batch?.max_wait ?? 0) * 1000;
    } catch (error) {
      const outage = hasCode(error, 'unavailable');
      const facts = { webhook: lane.endpoint_id, run_id: lane.run_id, error: messageOf(error) };
      this.services.logger[outage ? 'warn' : 'error'](facts, 'cannot deliver webhooks; will retry');
      return outage ? AFTER_OUTAGE : AFTER_FAULT;
    }
  }

  private async sendRange(lease: Lease, destination: Destination, after: number, through: number): Promise<Pause> {
    const { lane } = lease;
    const { history } = this.services.runReader;
    const pages = history.pages(lane.run_id, after, through, destination.batch ? undefined : FIRST_PAGE);
    // A batch that was sent before is frozen: a retry must end at the same event, to keep its message id.
    const batchEndsInRange = lane.batch_through > after && lane.batch_through <= through;
    const frozen = destination.batch && batchEndsInRange ? lane.batch_through : 0;
    // Pages end elsewhere in Postgres than in the log, so a batch that was begun may now span several.
    const read = async (): Promise<Page | undefined> => {
      let events: readonly StoredEvent[] = [];
      try {
        while (lease.held && (events.at(-1)?.sequence ?? -1) < frozen) {
          const { value, done } = await pages.next();
          if (done) break;
          events = events.concat(value.events);
        }
      } catch (error) {
        if (events.length === 0 || !hasCode(error, 'history_gone')) throw error;
      }
      return lease.held && events.length > 0 ? { events, archived: false } : undefined;
    };
    try {
      while (lease.position(after) < through) {
        const pause = await this.budget.withPage(lane.endpoint_id, read, async (page) =>
          page ? this.sendPage(lease, destination, page, frozen) : 0,
        );
        if (pause !== undefined) return pause;
      }
      return undefined;
    } catch (error) {
      if (!hasCode(error, 'history_gone')) throw error;
      await this.skipGap(lease, lease.position(after), through);
      return this.sendRange(lease, destination, lease.position(after), through);
    }
  }

  private async skipGap(lease: Lease, after: number, limit: number): Promise<void> {
    const { endpoint_id: webhook, run_id } = lease.lane;
    const through = Math.min((await this.services.runReader.history.endOfGap(run_id, after)) ?? limit, limit);
    const facts = { webhook, run_id, after, through };
    this.services.logger.error(facts, 'webhooks were given up: their events are no longer stored');
    lease.advance(through);
  }

  private async sendPage(lease: Lease, destination: Destination, { events }: Page, frozen: number): Promise<Pause> {
    for (const payload of await destination.payloads.payloadsOf(events, frozen)) {
      if (lease.turnIsOver) return 0;
      const pause = await this.sendPayload(lease, destination, payload);
      if (pause !== undefined) return pause;
    }
    lease.advance(events.at(-1)!.sequence);
    return undefined;
  }

  /** A batch that the endpoint finds too large is sent as two halves, and so on down to single events. */
  private async sendPayload(lease: Lease, destination: Destination, payload: Payload): Promise<Pause> {
    const last = payload.events.at(-1)!.sequence;
    if (destination.batch && !(await lease.freezeBatch(last))) return AFTER_OUTAGE;
    const next = await this.send(lease, destination, payload);
    if (next === undefined) lease.advance(last);
    if (next !== 'split') return next;
    const [first, second] = destination.payloads.halvesOf(payload);
    // The first half goes even if the turn is over, or a slow endpoint would get the whole batch on every turn.
    const pause = await this.sendPayload(lease, destination, first);
    return pause ?? (lease.turnIsOver ? 0 : this.sendPayload(lease, destination, second));
  }

  /** Makes a payload's requests until one fails, and gives the last outcome. Nothing if the lease ended first. */
  private async post(
    lease: Lease,
    { url, keys, headers }: Destination,
    { events, bodies }: Payload,
  ): Promise<Outcome | undefined> {
    const { log, logger } = this.services;
    const { lane } = lease;
    const { endpoint_id, run_id } = lane;
    const { sequence, type } = events.at(-1)!;
    const id = messageId(endpoint_id, run_id, events[0]!.sequence, sequence);
    const attempt = lane.attempts + 1;
    let outcome: Outcome | undefined;
    for (const [part, body] of bodies.entries()) {
      if (!lease.held) return undefined;
      const message_id = part === 0 ? id : `${id}_${part}`;
      const signed = { ...headers, ...signedHeaders(keys, message_id, body) };
      outcome = await this.sender.send(url, signed, body, lease.signal);
      // We cut it off; that is not the endpoint's failure.
      if (lease.signal.aborted && outcome.status === undefined) return undefined;
      if (lane.format === 'otlp') outcome = readOtlpAnswer(outcome);

      const delivery = { endpoint_id, message_id, run_id, sequence, events: events.length, type, attempt };
      this.recorder.record(lane.url, attemptOf(delivery, outcome, log.clock.now()), outcome);
      const { rejected, error } = outcome;
      if (rejected) logger.warn({ webhook: endpoint_id, run_id, sequence, rejected }, 'a receiver rejected spans');
      if (error !== undefined) break;
    }
    return outcome;
  }

  private async send(lease: Lease, destination: Destination, payload: Payload): Promise<Pause | 'split'> {
    const outcome = await this.post(lease, destination, payload);
    if (!outcome) return 0;
    const { status, error, duration, retryAfter } = outcome;
    const { logger, settings, store } = this.services;
    const { lane } = lease;
    const { endpoint_id, run_id } = lane;
    const { events } = payload;
    const { sequence } = events.at(-1)!;
    const attempt = lane.attempts + 1;
    const facts = { webhook: endpoint_id, run_id, sequence, attempt, status, error, duration };
    if (error === undefined) {
      this.outcomes.delivered++;
      if (lease.isReplay(sequence))
        await deleteDeadLetters(
          store,
          lane,
          events.map((event) => event.sequence),
        );
      logger.debug(facts, 'a webhook was delivered');
      return undefined;
    }
    if (status === GONE || retryAfter > 0) lease.haltEndpoint();
    if (status === GONE) {
      this.outcomes.gone++;
      return 0;
    }

    const splits = status === TOO_LARGE && events.length > 1;
    if (splits && retryAfter === 0) {
      this.outcomes.failed++;
      return 'split';
    }
    // The retry that follows the wait is of the first half.
    if (splits) await lease.freezeBatch(events[middleOf(events) - 1]!.sequence);

    // In OTLP, 400 says that these bytes will never be taken. Other failures may pass once the receiver is put right.
    const isFinal = lane.format === 'otlp' && status === BAD_REQUEST;
    const { usesAttempt, wait } = planRetry(isFinal ? [] : settings.webhookRetrySchedule, {
      // A dispatcher of the first release resets `attempts` alone.
      attempt: Math.max(attempt - lane.throttled_attempts, 1),
      retryAfter,
      throttledFor: lane.throttled_seconds,
    });
    // The last attempt does not count if it went to a URL that the endpoint has left.
    if (wait === undefined && (await selectEndpoint(store, endpoint_id))?.url !== lane.url) return 0;
    lease.failed(error);
    if (!usesAttempt) lease.throttled(retryAfter);
    this.outcomes[wait === undefined ? 'dead' : 'failed']++;
    if (wait === undefined) {
      await insertDeadLetters(store, lane, events);
      logger.error(facts, 'a webhook used up its retries, and is now a dead letter');
      return undefined;
    }
    logger.warn({ ...facts, retry_in: wait }, 'a webhook failed; will retry');
    return wait * 1000;
  }
}
