/** Says whose feedback a credential gives. */
import { hash } from 'node:crypto';
import type { Credential } from '../credentials/credential.js';

/** A token counts as its subject, or else as its labels, so a renewed one is the same person. A key counts as itself. */
export function personOf({ id, role, actor, labels = {} }: Credential): string {
  const sortedLabels = Object.entries(labels).sort(([a], [b]) => (a < b ? -1 : 1));
  const identity = role ? { key: id } : actor ? { subject: actor } : { labels: sortedLabels };
  return hash('sha256', JSON.stringify(identity), 'base64url').slice(0, 22);
}
