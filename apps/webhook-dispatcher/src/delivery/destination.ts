// This module gives lane-sender.ts an endpoint's URL, signing keys and headers, and renders events in its format.
import { stringifyJson, type StoredEvent } from '#libs/events';
import type { History } from '#libs/reader';
import { agenticstarWebhookBody } from '#libs/formats';
import type { LeasedLane } from '#libs/store';
import { signingKeys, typeFilter, type SecretVault } from '#libs/webhooks';

/** Where and how one lane's events are sent. */
export interface Destination {
  url: URL;
  keys: Buffer[];
  headers: Record<string, string>;
  /** Nothing for an event that the endpoint does not get. */
  bodyOf(event: StoredEvent): string | undefined;
}

export async function destinationOf(
  lane: LeasedLane,
  vault: SecretVault,
  history: History,
  now: number,
): Promise<Destination> {
  const secrets = vault.open({ id: lane.endpoint_id, sealed: lane.sealed });
  const wants = typeFilter(lane);
  const render =
    lane.format === 'agenticstar' ? await agenticstarFor(lane.run_id, history) : ({ json }: StoredEvent) => json;
  return {
    url: new URL(lane.url),
    keys: signingKeys(secrets, now),
    headers: secrets.headers,
    bodyOf: (event) => (wants(event) ? render(event) : undefined),
  };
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
