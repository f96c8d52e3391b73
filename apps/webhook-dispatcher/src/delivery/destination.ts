// This module gives lane-sender.ts an endpoint's URL, signing keys and headers, and renders events in its format.
import { stringifyJson, type StoredEvent } from '#libs/events';
import type { Services } from '#libs/runtime';
import type { History } from '#libs/reader';
import { agenticstarWebhookBody } from '#libs/formats';
import { selectEndpoint, type LeasedLane } from '#libs/store';
import { OTLP_HEADERS, runMatches, signingKeys, typeFilter, type SecretVault } from '#libs/webhooks';
import { isCorruptData } from '../corrupt-data.js';
import { JsonPayloads, type Batch, type PayloadBuilder } from './payloads.js';
import { TRACE_BATCH, TracePayloads, type TraceCache } from './trace-payloads.js';

/** Where and how one lane's events are sent. */
export interface Destination {
  url: URL;
  keys: Buffer[];
  headers: Record<string, string>;
  batch: Batch | null;
  payloads: PayloadBuilder;
}

/** Nothing for an event that the endpoint does not get. */
type BodyOf = (event: StoredEvent) => string | undefined;

export async function destinationOf(
  lane: LeasedLane,
  vault: SecretVault,
  services: Services,
  traces: TraceCache,
): Promise<Destination> {
  const secrets = vault.open({ id: lane.endpoint_id, sealed: lane.sealed });
  const { headers } = secrets;
  const url = new URL(lane.url);
  const keys = signingKeys(secrets, services.log.clock.now());
  const wanted = await wantsRun(lane, services);
  if (wanted && lane.format === 'otlp') {
    const batch = lane.batch ?? TRACE_BATCH;
    const payloads = new TracePayloads(lane, batch, services.runReader.history, traces);
    return { url, keys, headers: { ...headers, ...OTLP_HEADERS }, batch, payloads };
  }
  const bodyOf = wanted ? await jsonBodies(lane, services) : (): undefined => undefined;
  return { url, keys, headers, batch: lane.batch, payloads: new JsonPayloads(bodyOf, lane.batch) };
}

async function jsonBodies(lane: LeasedLane, { runReader, logger }: Services): Promise<BodyOf> {
  const wants = typeFilter(lane);
  const render: BodyOf =
    lane.format === 'agenticstar' ? await agenticstarFor(lane.run_id, runReader.history) : ({ json }) => json;
  return (event) => {
    try {
      return wants(event) ? render(event) : undefined;
    } catch (error) {
      if (!isCorruptData(error)) throw error;
      const facts = { webhook: lane.endpoint_id, run_id: lane.run_id, sequence: event.sequence };
      logger.error(facts, 'a damaged event was not sent');
      return undefined;
    }
  };
}

async function wantsRun(lane: LeasedLane, { store, runReader }: Services): Promise<boolean> {
  if (!lane.recheck_run) return true;
  const [endpoint, head] = await Promise.all([
    selectEndpoint(store, lane.endpoint_id),
    runReader.history.head(lane.run_id),
  ]);
  return !endpoint || !head || runMatches(endpoint, lane.run_id, head.state);
}

async function agenticstarFor(runId: string, history: History): Promise<BodyOf> {
  const labels = (await history.head(runId))?.state.options?.labels ?? {};
  const label = (name: string): string => labels[`${name}_id`] ?? labels[`${name}Id`] ?? labels[name] ?? runId;
  const ids = { conversationId: label('conversation'), messageId: label('message') };
  return (event) => {
    const body = agenticstarWebhookBody(event, ids);
    return body && stringifyJson(body);
  };
}
