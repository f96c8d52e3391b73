// This module gives lane-sender.ts an endpoint's URL, signing keys and headers, and renders events in its format.
import { idOf, runFields, stringifyJson, type RunKey, type StoredEvent } from '#libs/events';
import type { Logger } from '#libs/runtime';
import type { History } from '#libs/reader';
import { selectEndpoint, type LeasedLane, type Sql } from '#libs/store';
import {
  OTLP_HEADERS,
  runMatches,
  signingKeys,
  typeFilter,
  WEBHOOK_FORMATS,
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
    const { headers } = secrets;
    const url = new URL(lane.url);
    const keys = signingKeys(secrets, this.clock.now());
    const format = WEBHOOK_FORMATS[lane.format];
    const wanted = await this.wantsRun(lane);
    if (wanted && format.sendsTraces) {
      const batch = lane.batch ?? TRACE_BATCH;
      const payloads = new TracePayloads(lane, batch, this.history, this.traces);
      return { url, keys, format, headers: { ...headers, ...OTLP_HEADERS }, batch, payloads };
    }
    const bodyOf = wanted ? await this.jsonBodies(lane, format) : (): undefined => undefined;
    return { url, keys, format, headers, batch: lane.batch, payloads: new JsonPayloads(bodyOf, lane.batch) };
  }

  private async jsonBodies(lane: LeasedLane, format: WebhookFormat): Promise<BodyOf> {
    const wants = typeFilter(lane);
    const render = await rendererFor(format, lane.run_id, this.history);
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

  private async wantsRun(lane: LeasedLane): Promise<boolean> {
    if (!lane.recheck_run) return true;
    const [endpoint, head] = await Promise.all([
      selectEndpoint(this.store, lane.endpoint_id),
      this.history.head(lane.run_id),
    ]);
    return !endpoint || !head || runMatches(endpoint, lane.run_id, head.state);
  }
}

async function rendererFor({ bodyOf }: WebhookFormat, key: RunKey, history: History): Promise<BodyOf> {
  if (!bodyOf) return ({ json }) => json;
  const labels = (await history.head(key))?.state.options?.labels ?? {};
  const label = (name: string): string => labels[`${name}_id`] ?? labels[`${name}Id`] ?? labels[name] ?? idOf(key);
  const ids = { conversationId: label('conversation'), messageId: label('message') };
  return (event) => {
    const body = bodyOf(event, ids);
    return body && stringifyJson(body);
  };
}
