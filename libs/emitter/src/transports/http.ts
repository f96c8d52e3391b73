// This module posts the batches of a `Batcher` to the HTTP API, which appends them to the log.
import { Api, errorOfProblem, runPath } from '#libs/api';
import {
  draftToJson,
  isObject,
  hasCode,
  numberOf,
  parseJson,
  parseToJsValues,
  stringifyJson,
  RunfeedError,
  type JsonObject,
  type Warning,
} from '#libs/events';
import { itemToJson } from '../delivery/deltas.js';
import { HttpChannel, threadTargetOf } from '../channel/http-channel.js';
import type { RunWebhook } from '../run/options.js';
import { tenantHeader } from '../tenants.js';
import { asRunfeedError } from './transport.js';
import type { Outcome, OutcomeListener, OutgoingBatch, Takeover, TakeoverRequest, Transport } from './transport.js';

export class HttpTransport implements Transport {
  private readonly headers: Record<string, string>;

  private constructor(
    private readonly api: Api,
    readonly channel: HttpChannel,
    tenant: string | undefined,
  ) {
    this.headers = { 'content-type': 'application/json', ...tenantHeader(tenant) };
  }

  static async connect(url: string, apiKey: string | undefined, tenant?: string): Promise<HttpTransport> {
    const api = new Api(url, apiKey);
    try {
      await api.json({ path: '/v1/whoami', headers: tenantHeader(tenant) });
      return new HttpTransport(api, new HttpChannel(api, threadTargetOf(url, apiKey), tenant), tenant);
    } catch (error) {
      api.close();
      if (hasCode(error, 'not_found')) throw error.at('There is no Runfeed API at this URL');
      if (apiKey || !hasCode(error, 'unauthorized')) throw error;
      throw new RunfeedError('unauthorized', 'connect() needs an "apiKey" (or RUNFEED_API_KEY) for this server.');
    }
  }

  async send(batches: readonly OutgoingBatch[], onOutcome: OutcomeListener): Promise<void> {
    const answer = await this.post(batches).catch(asRunfeedError);
    if (!(answer instanceof RunfeedError)) {
      return batches.forEach(({ runId }, index) => onOutcome(index, outcomeIn(answer, runId)));
    }
    // A proxy that refuses a body for its size or content does not say which run is at fault. Halving finds it.
    const mayBeOneRun = !answer.temporary && !hasCode(answer, 'unauthorized', 'token_expired', 'not_found');
    if (batches.length === 1 || !mayBeOneRun) return batches.forEach((_, index) => onOutcome(index, answer));
    const half = batches.length >> 1;
    await this.send(batches.slice(0, half), onOutcome);
    await this.send(batches.slice(half), (index, outcome) => onOutcome(half + index, outcome));
  }

  async resume({ runId, key, started, options, webhook, defaultIdleTimeout }: TakeoverRequest): Promise<Takeover> {
    const { data, context } = parseJson(draftToJson(started)) as JsonObject;
    const body = stringifyJson({ data, context, options: { ...options, webhook }, idle_timeout: defaultIdleTimeout });
    const headers = { ...this.headers, 'idempotency-key': key };
    try {
      const answer = parseToJsValues(
        await this.api.text({ method: 'POST', path: `${runPath(runId)}/resume`, headers, body }),
      );
      if (isObject(answer) && Array.isArray(answer.questions)) return answer as unknown as Takeover;
      throw new RunfeedError('unavailable', 'The answer named no attempt.');
    } catch (error) {
      throw hasCode(error, 'not_found')
        ? error.at('"resume" needs a server that has POST /v1/runs/{id}/resume')
        : error;
    }
  }

  forTenant(tenant: string): Transport {
    return new HttpTransport(this.api, new HttpChannel(this.api, this.channel.threadTarget, tenant), tenant);
  }

  async close(): Promise<void> {
    this.api.close();
  }

  private async post(batches: readonly OutgoingBatch[]): Promise<JsonObject> {
    const body = `[${batches.map(batchToJson).join(',')}]`;
    try {
      const { runs } = await this.api.json({ method: 'POST', path: '/v1/events', headers: this.headers, body });
      return isObject(runs) ? runs : {};
    } catch (error) {
      throw hasCode(error, 'not_found') ? error.at('This emitter needs a server that has POST /v1/events') : error;
    }
  }
}

function batchToJson(batch: OutgoingBatch): string {
  const { runId, key, offset, attempt, webhook, defaultIdleTimeout, items } = batch;
  const options = webhook ? { ...batch.options, webhook } : batch.options;
  const fields = { run_id: runId, idempotency_key: key, offset, attempt, options, idle_timeout: defaultIdleTimeout };
  return `${JSON.stringify(fields).slice(0, -1)},"events":[${items.map(itemToJson).join(',')}]}`;
}

function outcomeIn(runs: JsonObject, runId: string): Outcome {
  const answer = runs[runId];
  if (isObject(answer) && isObject(answer.error)) return errorOfProblem(answer.error);
  if (!isObject(answer) || !('last_sequence' in answer)) {
    return new RunfeedError('unavailable', 'The answer was no acknowledgement.');
  }
  const warnings = Array.isArray(answer.warnings) ? (answer.warnings as Warning[]) : undefined;
  const webhook = answer.webhook as RunWebhook | undefined;
  return { last: numberOf(answer.last_sequence) ?? null, ignored: numberOf(answer.ignored) ?? 0, warnings, webhook };
}
