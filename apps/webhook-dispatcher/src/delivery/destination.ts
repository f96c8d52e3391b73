// This module gives lane-sender.ts an endpoint's URL, signing keys and headers, and renders events in its format.
import { stringifyJson, type StoredEvent } from '#libs/events';
import type { Services } from '#libs/runtime';
import type { History } from '#libs/reader';
import { agenticstarWebhookBody } from '#libs/formats';
import { selectEndpoint, type LeasedLane } from '#libs/store';
import { runMatches, signingKeys, typeFilter, type SecretVault } from '#libs/webhooks';

/** Where and how one lane's events are sent. */
export interface Destination {
  url: URL;
  keys: Buffer[];
  headers: Record<string, string>;
  /** Nothing for an event that the endpoint does not get. */
  bodyOf(event: StoredEvent): string | undefined;
}

export async function destinationOf(lane: LeasedLane, vault: SecretVault, services: Services): Promise<Destination> {
  const { history } = services.runReader;
  const secrets = vault.open({ id: lane.endpoint_id, sealed: lane.sealed });
  const wants = (await wantsRun(lane, services)) ? typeFilter(lane) : (): boolean => false;
  const render =
    lane.format === 'agenticstar' ? await agenticstarFor(lane.run_id, history) : ({ json }: StoredEvent) => json;
  return {
    url: new URL(lane.url),
    keys: signingKeys(secrets, services.log.clock.now()),
    headers: secrets.headers,
    bodyOf: (event) => (wants(event) ? render(event) : undefined),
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

async function agenticstarFor(runId: string, history: History): Promise<Destination['bodyOf']> {
  const labels = (await history.head(runId))?.state.options?.labels ?? {};
  const label = (name: string): string => labels[`${name}_id`] ?? labels[`${name}Id`] ?? labels[name] ?? runId;
  const ids = { conversationId: label('conversation'), messageId: label('message') };
  return (event) => {
    const body = agenticstarWebhookBody(event, ids);
    return body && stringifyJson(body);
  };
}
