/** Finds the secret in a request, and derives values from a key. */
import { hash, hkdfSync } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { headerOf } from '../http/query.js';

export function secretInHeader(request: IncomingMessage): string | undefined {
  return headerOf(request, 'authorization')?.replace(/^Bearer\s+/i, '') ?? headerOf(request, 'x-api-key');
}

/** Secrets are compared by this, so that a look-up's timing says nothing about one. */
export function digest(secret: string): string {
  return hash('sha256', secret, 'base64');
}

export function derive(key: string, purpose: string, bytes: number): Uint8Array {
  return new Uint8Array(hkdfSync('sha256', key, 'runfeed', purpose, bytes));
}
