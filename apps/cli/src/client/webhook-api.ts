// This module holds the HTTP calls that the webhook commands share.
import type { Api } from '#libs/api';
import type { JsonObject } from '#libs/events';
import { itemPath } from './collections.js';

export const WEBHOOKS = '/v1/webhooks';

export function webhookPath(id: string): string {
  return itemPath(WEBHOOKS, 'endpoint', id);
}

export function createEndpoint(api: Api, fields: JsonObject): Promise<JsonObject> {
  return api.json({ method: 'POST', path: WEBHOOKS, body: JSON.stringify(fields) });
}

export async function deleteEndpoint(api: Api, id: string): Promise<void> {
  (await api.open({ method: 'DELETE', path: webhookPath(id) })).resume();
}
