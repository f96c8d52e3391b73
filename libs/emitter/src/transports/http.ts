// This module posts the batches of a `SendQueue` to the HTTP API, which appends them to the log.
import { Api, runPath } from '#libs/api';
import {
  draftToJson,
  hasCode,
  numberOf,
  parseToJsValues,
  RunfeedError,
  type JsonObject,
  type Warning,
} from '#libs/events';
import type { RunWebhook, WebhookOptions } from '../run/options.js';
import type { Acknowledgement, PollRequest, RunUpdate, OutgoingBatch, Transport } from './transport.js';

const JSON_BODY = { 'content-type': 'application/json' };
/** Short, so that a dead connection is replaced well within the idle timeout. */
const RESPONSE_TIMEOUT = 5_000;

export class HttpTransport implements Transport {
  /** A retry must not set the options again: the attempt before it may have ended the run. */
  private readonly configured = new WeakSet<OutgoingBatch>();

  private constructor(private readonly api: Api) {}

  static async connect(url: string, apiKey: string | undefined): Promise<HttpTransport> {
    const api = new Api(url, apiKey);
    try {
      await api.json({ path: '/v1/whoami' });
      return new HttpTransport(api);
    } catch (error) {
      api.close();
      if (hasCode(error, 'not_found')) throw error.at('There is no Runfeed API at this URL');
      if (apiKey || !hasCode(error, 'unauthorized')) throw error;
      throw new RunfeedError('unauthorized', 'connect() needs an "apiKey" (or RUNFEED_API_KEY) for this server.');
    }
  }

  async send(batch: OutgoingBatch): Promise<Acknowledgement> {
    const path = runPath(batch.runId);
    if (batch.options && !this.configured.has(batch)) {
      await this.api.json({ method: 'PUT', path, headers: JSON_BODY, body: JSON.stringify(batch.options) });
      this.configured.add(batch);
    }
    const answer = await this.api.json({
      method: 'POST',
      path: `${path}/events?format=native`,
      headers: {
        ...JSON_BODY,
        'idempotency-key': batch.key,
        'runfeed-offset': String(batch.offset),
        ...(batch.defaultIdleTimeout && { 'runfeed-idle-timeout': String(batch.defaultIdleTimeout) }),
      },
      body: `[${batch.events.map(draftToJson).join(',')}]`,
    });
    if (!('last_sequence' in answer)) throw new RunfeedError('unavailable', 'The answer was no acknowledgement.');
    const warnings = Array.isArray(answer.warnings) ? (answer.warnings as Warning[]) : undefined;
    return { last: numberOf(answer.last_sequence) ?? null, ignored: numberOf(answer.ignored) ?? 0, warnings };
  }

  async addWebhook(runId: string, webhook: WebhookOptions | string): Promise<RunWebhook> {
    const body = JSON.stringify({ webhook });
    return (await this.api.json({ method: 'PUT', path: runPath(runId), headers: JSON_BODY, body }))
      .webhook as RunWebhook;
  }

  async poll(runId: string, { alive, questions, wait, signal }: PollRequest): Promise<RunUpdate> {
    const answer = await this.api.text({
      method: 'POST',
      path: `${runPath(runId)}/keepalive`,
      headers: JSON_BODY,
      body: JSON.stringify({ alive, questions, wait: wait / 1000 }),
      silence: wait + RESPONSE_TIMEOUT,
      signal,
      background: wait > 0,
    });
    const { status, idle_timeout, events } = parseToJsValues(answer) as JsonObject;
    return { status, idleTimeout: idle_timeout, events } as RunUpdate;
  }

  async close(): Promise<void> {
    this.api.close();
  }
}
