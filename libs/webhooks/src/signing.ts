// This module gives a webhook request its id and its signature.
import { createHmac, hash } from 'node:crypto';
import { keyText, type RunKey } from '#libs/events';

/** The same on every attempt at the events from `first` to `last`, from any dispatcher. */
export function messageId(endpointId: string, key: RunKey, first: number, last: number): string {
  return `msg_${hash('sha256', `${endpointId}\n${keyText(key)}\n${first}\n${last}`).slice(0, 32)}`;
}

/** The Standard Webhooks headers, with one signature for each key. */
export function signedHeaders(keys: Buffer[], id: string, body: Buffer): Record<string, string> {
  const timestamp = String(Math.floor(Date.now() / 1000));
  const sign = (signingKey: Buffer): string =>
    `v1,${createHmac('sha256', signingKey).update(`${id}.${timestamp}.`).update(body).digest('base64')}`;
  return { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': keys.map(sign).join(' ') };
}
