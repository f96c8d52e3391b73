import { take } from 'rxjs';
import { newsIn, RunfeedError, natsNaming, type NatsNaming, type NatsSecurity } from '#libs/events';
import { MissingPermission, RunLog } from '#libs/log';
import type { RunWebhook, WebhookOptions } from './run-options.js';
import {
  newsOf,
  type Acknowledgement,
  type Attendance,
  type News,
  type OutgoingBatch,
  type Transport,
} from './transport.js';

export class NatsTransport implements Transport {
  private constructor(private readonly log: RunLog) {
    // A notice or a subscription that NATS drops fails no call, so nothing else would tell of it.
    log.refusals.pipe(take(1)).subscribe(({ message }) => process.emitWarning(message, 'RunfeedWarning'));
  }

  static async connect(url: string, options?: NatsSecurity & NatsNaming): Promise<NatsTransport> {
    return new NatsTransport(await RunLog.connect({ ...options, ...natsNaming(process.env, options), url }));
  }

  send({ runId, events, options, defaultIdleTimeout, key, offset }: OutgoingBatch): Promise<Acknowledgement> {
    const defaults = defaultIdleTimeout ? { idle_timeout: defaultIdleTimeout } : undefined;
    return this.log.append(runId, { events, options, defaults, idempotency: { key, offset } }).catch(failForGood);
  }

  addWebhook(runId: string, webhook: WebhookOptions | string): Promise<RunWebhook> {
    return this.log.calls.call<RunWebhook>('run-webhook', { run_id: runId, webhook }).catch(failForGood);
  }

  async attend(runId: string, attendance: Attendance): Promise<News> {
    const state = await this.log.attend(runId, attendance);
    const pages = await Promise.all(
      newsIn(state, attendance.questions).map((sequence) => this.log.read(runId, sequence - 1)),
    );
    if (state?.status === 'running' && pages.some(({ events }) => events.length === 0)) {
      throw new RunfeedError('history_gone', 'An answer left the log while this process could not reach it.');
    }
    return newsOf(
      state,
      pages.flatMap(({ events }) => events.slice(0, 1)),
    );
  }

  close(): Promise<void> {
    return this.log.close();
  }
}

/** The agent's own permissions are at fault, so it is told at once, as with a 403 over HTTP, and nothing is retried. */
function failForGood(cause: unknown): never {
  throw cause instanceof MissingPermission ? new RunfeedError('forbidden', cause.message, {}, { cause }) : cause;
}
