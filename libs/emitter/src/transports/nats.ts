// This module appends the batches of a `Batcher` straight to the log. It is loaded only for a NATS URL.
import { readFile } from 'node:fs/promises';
import { take } from 'rxjs';
import {
  DEFAULT_TENANT,
  draftToJson,
  natsNaming,
  parseJson,
  RunfeedError,
  runFields,
  runKey,
  type JsonObject,
  type NatsNaming,
  type NatsSecurity,
  type Warning,
} from '#libs/events';
import { claimOfLabels, connectionOptions, MissingPermission, RunLog } from '#libs/log';
import type { ThreadTarget } from '../channel/keep-alive-thread.js';
import { NatsChannel } from '../channel/nats-channel.js';
import type { RunWebhook } from '../run/options.js';
import {
  asRunfeedError,
  takeoverOf,
  type Acknowledgement,
  type OutcomeListener,
  type OutgoingBatch,
  type Takeover,
  type TakeoverRequest,
  type Transport,
} from './transport.js';

type AddedWebhook = Pick<Acknowledgement, 'webhook' | 'warnings'>;

export async function connectToNats(
  url: string,
  tenant: string = DEFAULT_TENANT,
  options?: NatsSecurity & NatsNaming,
): Promise<Transport> {
  const log = await RunLog.connect({ ...options, ...natsNaming(process.env, options), url });
  // A notice or a subscription that NATS drops fails no call, so nothing else would tell of it.
  log.refusals.pipe(take(1)).subscribe(({ message }) => process.emitWarning(message, 'RunfeedWarning'));
  const { pass, token } = connectionOptions({ ...options, url });
  const credential = options?.credsFile ? await readFile(options.credsFile, 'utf8') : options?.nkey || pass || token;
  return new NatsTransport(log, threadTarget(log, { ...options, url }), tenant, credential);
}

/** Functions cannot be passed to a thread, so it makes its own authenticator and certificate check. */
function threadTarget({ names }: RunLog, given: NatsSecurity & { url: string }): ThreadTarget {
  const { servers, user, pass, token, tls } = connectionOptions(given);
  const { caFile, certFile, keyFile, nkey, credsFile } = given;
  const options = {
    servers,
    user,
    pass,
    token,
    inboxPrefix: names.inboxPrefix,
    ...(tls && { tls: { caFile, certFile, keyFile } }),
  };
  return { nats: { subject: names.call('keepalive'), options, nkey, credsFile } };
}

class NatsTransport implements Transport {
  readonly channel: NatsChannel;
  /** A webhook's secret is told only once, so it is kept through the retries of its request. */
  private readonly webhooks = new WeakMap<OutgoingBatch | TakeoverRequest, AddedWebhook>();

  constructor(
    private readonly log: RunLog,
    target: ThreadTarget,
    private readonly tenant: string,
    readonly credential: string | undefined,
  ) {
    this.channel = new NatsChannel(log, target, tenant);
  }

  forTenant(tenant: string): Transport {
    return new NatsTransport(this.log, this.channel.threadTarget, tenant, this.credential);
  }

  async send(batches: readonly OutgoingBatch[], onOutcome: OutcomeListener): Promise<void> {
    const appends = batches.map((batch, index) =>
      this.append(batch).then(
        (acknowledgement) => onOutcome(index, acknowledgement),
        (cause: unknown) => onOutcome(index, asRunfeedError(cause)),
      ),
    );
    // No connection is held, so a slow run need not keep the next request waiting.
    await Promise.race(appends);
  }

  async resume(request: TakeoverRequest): Promise<Takeover> {
    const { runId, started, options, defaultIdleTimeout, key } = request;
    const { data, context } = parseJson(draftToJson(started)) as JsonObject;
    const defaults = { idle_timeout: defaultIdleTimeout };
    try {
      await this.log.redaction.fetch(this.tenant);
      const added = request.webhook ? await this.addWebhook(request) : undefined;
      return {
        ...takeoverOf(await this.log.resume(runKey(this.tenant, runId), { data, context, options, defaults, key })),
        ...added,
      };
    } catch (cause) {
      return failPermanently(cause);
    }
  }

  close(): Promise<void> {
    return this.log.close();
  }

  private async append(batch: OutgoingBatch): Promise<Acknowledgement> {
    const { runId, items, options, defaultIdleTimeout, key, offset, attempt } = batch;
    const defaults = defaultIdleTimeout ? { idle_timeout: defaultIdleTimeout } : undefined;
    try {
      await this.log.redaction.fetch(this.tenant);
      const added = batch.webhook ? await this.addWebhook(batch) : undefined;
      const { last, ignored } = await this.log.append(runKey(this.tenant, runId), {
        events: items,
        options,
        defaults,
        attempt,
        idempotency: { key, offset },
      });
      return { last, ignored, ...added };
    } catch (cause) {
      return failPermanently(cause);
    }
  }

  private async addWebhook(request: OutgoingBatch | TakeoverRequest): Promise<AddedWebhook> {
    if (!this.webhooks.has(request)) {
      const key = runKey(this.tenant, request.runId);
      if (request.options?.labels) await this.log.append(key, claimOfLabels(request.options));
      const call = { ...runFields(key), webhook: request.webhook };
      const { warnings, ...webhook } = await this.log.calls.call<RunWebhook & { warnings?: Warning[] }>(
        'run-webhook',
        call,
      );
      this.webhooks.set(request, { webhook, warnings });
    }
    return this.webhooks.get(request)!;
  }
}

/** The agent's own permissions are at fault, so it is told at once, as with a 403 over HTTP, and nothing is retried. */
function failPermanently(cause: unknown): never {
  throw cause instanceof MissingPermission ? new RunfeedError('forbidden', cause.message, {}, { cause }) : cause;
}
