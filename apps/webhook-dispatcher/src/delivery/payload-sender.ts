// This module makes one attempt at a payload for lane-sender.ts. It signs each request, posts it with
// libs/webhooks/src/sender.ts, and decides from the answer what follows.
import { runFields } from '#libs/events';
import { deleteDeadLetters, insertDeadLetters, selectEndpoint, type Store } from '#libs/store';
import { attemptOf, messageId, signedHeaders, type Outcome, type Sender } from '#libs/webhooks';
import type { Logger, Settings } from '#libs/runtime';
import type { RunLog } from '#libs/log';
import type { Lease } from '../lanes/lease.js';
import { GONE, type AttemptRecorder } from './attempt-recorder.js';
import type { Destination } from './destination.js';
import { middleOf, type Payload } from './payloads.js';
import { planRetry } from './retry-plan.js';

const TOO_LARGE = 413;

/** `done`: delivered, or now a dead letter. `split`: send its halves. A number: milliseconds until the next attempt. */
type Next = 'done' | 'split' | number;

export class PayloadSender {
  /** Attempts by how they ended; `dead` is a failure that was the last try. */
  readonly outcomes = { delivered: 0, failed: 0, dead: 0, gone: 0 };

  constructor(
    private readonly settings: Settings,
    private readonly logger: Logger,
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly sender: Sender,
    private readonly recorder: AttemptRecorder,
  ) {}

  async send(lease: Lease, destination: Destination, payload: Payload): Promise<Next> {
    const outcome = await this.post(lease, destination, payload);
    if (!outcome) return 0;
    const { status, error, duration, retryAfter } = outcome;
    const { lane } = lease;
    const { endpoint_id, run_id } = lane;
    const { events } = payload;
    const { sequence } = events.at(-1)!;
    const attempt = lane.attempts + 1;
    const facts = { webhook: endpoint_id, ...runFields(run_id), sequence, attempt, status, error, duration };
    if (error === undefined) {
      this.outcomes.delivered++;
      if (lease.isReplay(sequence))
        await deleteDeadLetters(
          this.store,
          lane,
          events.map((event) => event.sequence),
        );
      this.logger.debug(facts, 'a webhook was delivered');
      return 'done';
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

    const isFinal = status !== undefined && status === destination.format.finalStatus;
    const { usesAttempt, wait } = planRetry(isFinal ? [] : this.settings.webhookRetrySchedule, {
      // A dispatcher of the first release resets `attempts` alone.
      attempt: Math.max(attempt - lane.throttled_attempts, 1),
      retryAfter,
      throttledFor: lane.throttled_seconds,
    });
    // The last attempt does not count if it went to a URL that the endpoint has left.
    if (wait === undefined && (await selectEndpoint(this.store, endpoint_id))?.url !== lane.url) return 0;
    lease.failed(error);
    if (!usesAttempt) lease.throttled(retryAfter);
    this.outcomes[wait === undefined ? 'dead' : 'failed']++;
    if (wait === undefined) {
      await insertDeadLetters(this.store, lane, events);
      this.logger.error(facts, 'a webhook used up its retries, and is now a dead letter');
      return 'done';
    }
    this.logger.warn({ ...facts, retry_in: wait }, 'a webhook failed; will retry');
    return wait * 1000;
  }

  /** Makes a payload's requests until one fails, and gives the last outcome. Nothing if the lease ended first. */
  private async post(
    lease: Lease,
    { url, keys, headers, format }: Destination,
    { events, bodies }: Payload,
  ): Promise<Outcome | undefined> {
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
      outcome = format.readAnswer?.(outcome) ?? outcome;
      // A refusal for good is neither retried nor holds back other requests, whatever wait it asks for.
      if (outcome.status === format.finalStatus) outcome = { ...outcome, retryAfter: 0 };

      const delivery = { endpoint_id, message_id, run_id, sequence, events: events.length, type, attempt };
      this.recorder.record(lane.url, attemptOf(delivery, outcome, this.log.clock.now()), outcome);
      const { rejected, error } = outcome;
      if (rejected)
        this.logger.warn(
          { webhook: endpoint_id, ...runFields(run_id), sequence, rejected },
          'a receiver rejected spans',
        );
      if (error !== undefined) break;
    }
    return outcome;
  }
}
