// This module appends the batches of a `SendQueue` straight to the log. It is loaded only for a NATS URL.
import { take } from 'rxjs';
import { newsIn, RunfeedError, natsNaming, type NatsNaming, type NatsSecurity } from '#libs/events';
import { MissingPermission, RunLog } from '#libs/log';
import type { RunWebhook, WebhookOptions } from '../run/options.js';
import {
  updateOf,
  type Acknowledgement,
  type PollRequest,
  type RunUpdate,
  type OutgoingBatch,
  type Transport,
} from './transport.js';

export async function connectToNats(url: string, options?: NatsSecurity & NatsNaming): Promise<Transport> {
  return new NatsTransport(await RunLog.connect({ ...options, ...natsNaming(process.env, options), url }));
}

class NatsTransport implements Transport {
  constructor(private readonly log: RunLog) {
    // A notice or a subscription that NATS drops fails no call, so nothing else would tell of it.
    log.refusals.pipe(take(1)).subscribe(({ message }) => process.emitWarning(message, 'RunfeedWarning'));
  }

  send({ runId, events, options, defaultIdleTimeout, key, offset }: OutgoingBatch): Promise<Acknowledgement> {
    const defaults = defaultIdleTimeout ? { idle_timeout: defaultIdleTimeout } : undefined;
    return this.log.append(runId, { events, options, defaults, idempotency: { key, offset } }).catch(failPermanently);
  }

  addWebhook(runId: string, webhook: WebhookOptions | string): Promise<RunWebhook> {
    return this.log.calls.call<RunWebhook>('run-webhook', { run_id: runId, webhook }).catch(failPermanently);
  }

  async poll(runId: string, request: PollRequest): Promise<RunUpdate> {
    const state = await this.log.poll(runId, request);
    const pages = await Promise.all(
      newsIn(state, request.questions).map((sequence) => this.log.read(runId, sequence - 1)),
    );
    if (state?.status === 'running' && pages.some(({ events }) => events.length === 0)) {
      throw new RunfeedError('history_gone', 'An answer left the log while this process could not reach it.');
    }
    return updateOf(
      state,
      pages.flatMap(({ events }) => events.slice(0, 1)),
    );
  }

  close(): Promise<void> {
    return this.log.close();
  }
}

/** The agent's own permissions are at fault, so it is told at once, as with a 403 over HTTP, and nothing is retried. */
function failPermanently(cause: unknown): never {
  throw cause instanceof MissingPermission ? new RunfeedError('forbidden', cause.message, {}, { cause }) : cause;
}
