// This module gives lane-sender.ts an endpoint's URL, signing keys and headers, and renders events in its format.
import { idOf, runFields, stringifyJson, tenantOf, type RunState, type StoredEvent } from '#libs/events';
import type { Logger } from '#libs/runtime';
import type { History } from '#libs/reader';
import { selectEndpoint, type LeasedLane, type Sql } from '#libs/store';
import {
  messageIdsOf,
  originAdder,
  originHeaders,
  OTLP_HEADERS,
  runMatches,
  signingKeys,
  typeFilter,
  WEBHOOK_FORMATS,
  type RunOrigin,
  type SecretVault,
  type WebhookFormat,
} from '#libs/webhooks';
import { isCorruptData } from '../corrupt-data.js';
import { JsonPayloads, type Batch, type PayloadBuilder } from './payloads.js';
import { TRACE_BATCH, TraceCache, TracePayloads } from './trace-payloads.js';

/** Where and how one lane's events are sent. */
export interface Destination {
  url: URL;
  format: WebhookFormat;
  keys: Buffer[];
  headers: Record<string, string>;
  batch: Batch | null;
  payloads: PayloadBuilder;
}

/** Nothing for an event that the endpoint does not get. */
type BodyOf = (event: StoredEvent) => string | undefined;

export class Destinations {
  private readonly traces = new TraceCache();

  constructor(
    private readonly logger: Logger,
    private readonly clock: { now(): number },
    private readonly store: Sql,
    private readonly history: History,
    private readonly vault: SecretVault,
  ) {}

  async of(lane: LeasedLane): Promise<Destination> {
    const secrets = this.vault.open({ id: lane.endpoint_id, sealed: lane.sealed });
    const state = (await this.history.head(lane.run_id))?.state;
    const origin = { tenant: tenantOf(lane.run_id), labels: state?.options?.labels ?? {} };
    const headers = { ...originHeaders(origin), ...secrets.headers };
    const url = new URL(lane.url);
    const keys = signingKeys(secrets, this.clock.now());
    const format = WEBHOOK_FORMATS[lane.format];
    const wanted = await this.wantsRun(lane, state);
    if (wanted && format.sendsTraces) {
      const batch = lane.batch ?? TRACE_BATCH;
      const payloads = new TracePayloads(lane, batch, this.history, this.traces);
      return { url, keys, format, headers: { ...headers, ...OTLP_HEADERS }, batch, payloads };
    }
    const bodyOf = wanted ? this.jsonBodies(lane, format, origin) : (): undefined => undefined;
    return { url, keys, format, headers, batch: lane.batch, payloads: new JsonPayloads(bodyOf, lane.batch) };
  }

  private jsonBodies(lane: LeasedLane, format: WebhookFormat, origin: RunOrigin): BodyOf {
    const wants = typeFilter(lane);
    const render = rendererFor(lane, format, origin);
    return (event) => {
      try {
        return wants(event) ? render(event) : undefined;
      } catch (error) {
        if (!isCorruptData(error)) throw error;
        const facts = { webhook: lane.endpoint_id, ...runFields(lane.run_id), sequence: event.sequence };
        this.logger.error(facts, 'a damaged event was not sent');
        return undefined;
      }
    };
  }

  private async wantsRun(lane: LeasedLane, state: RunState | undefined): Promise<boolean> {
    if (!lane.recheck_run || !state) return true;
    const endpoint = await selectEndpoint(this.store, lane.endpoint_id);
    return !endpoint || runMatches(endpoint, lane.run_id, state);
  }
}

function rendererFor(lane: LeasedLane, { bodyOf }: WebhookFormat, origin: RunOrigin): BodyOf {
  if (!bodyOf) {
    const addOrigin = originAdder(lane, origin);
    return ({ json }) => addOrigin(json);
  }
  const ids = messageIdsOf(idOf(lane.run_id), origin);
  return (event) => {
    const body = bodyOf(event, ids);
    return body && stringifyJson(body);
  };
}
