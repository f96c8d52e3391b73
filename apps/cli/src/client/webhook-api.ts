// This module holds the HTTP calls that the webhook commands share.
import type { Api } from '#libs/api';
import { neutralise, type JsonObject, type Warning } from '#libs/events';
import { itemPath } from './collections.js';

export const WEBHOOKS = '/v1/webhooks';

export function webhookPath(id: string): string {
  return itemPath(WEBHOOKS, 'endpoint', id);
}

export async function createEndpoint(api: Api, fields: JsonObject): Promise<JsonObject> {
  const endpoint = await api.json({ method: 'POST', path: WEBHOOKS, body: JSON.stringify(fields) });
  printWarnings(endpoint);
  return endpoint;
}

export function printWarnings({ warnings }: JsonObject): void {
  for (const { detail } of (warnings ?? []) as Warning[]) console.error(neutralise(`Warning: ${detail}`));
}

export async function deleteEndpoint(api: Api, id: string): Promise<void> {
  (await api.open({ method: 'DELETE', path: webhookPath(id) })).resume();
}
