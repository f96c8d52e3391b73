// This module implements the `runfeed webhooks` commands that add, list and change endpoints.
import { hasCode, messageOf } from '#libs/events';
import type { ConnectionFlags } from '../connection.js';
import { CommandError } from '../failure.js';
import { readPages } from './collections.js';
import { numberFlag, pairsFlag } from './flags.js';
import { printRows, type OutputFlags } from './table.js';
import { createEndpoint, deleteEndpoint, webhookPath, WEBHOOKS } from './webhook-api.js';
import { deliveryFields, type DeliveryFlags } from './webhook-flags.js';
import { withApi } from './with-api.js';

export interface AddFlags extends OutputFlags, DeliveryFlags {
  allTenants?: boolean;
  includeContent?: boolean;
  description?: string;
  header?: string[];
  concurrency?: string;
  secret?: string;
}

export interface ListFlags extends OutputFlags {
  deadLetters?: boolean;
}

interface Endpoint {
  id: string;
  url: string;
  description: string | null;
  status: string;
  disabled_reason: string | null;
  failing_since: string | null;
  dead_letters?: number;
  types: string[] | null;
  preset: string | null;
  run_id: string | null;
  all_tenants?: boolean;
  labels: Record<string, string>;
}

export function add(url: string, flags: AddFlags): Promise<void> {
  const headers = Object.entries(pairsFlag('--header', flags.header ?? []));
  const fields = {
    url,
    ...deliveryFields(flags),
    all_tenants: flags.allTenants,
    include_content: flags.includeContent,
    description: flags.description,
    headers: Object.fromEntries(headers.map(([name, value]) => [name, value.trim()])),
    concurrency: numberFlag('--concurrency', flags.concurrency),
    secret: flags.secret,
  };
  return withApi(flags, async (api) => {
    const endpoint = await createEndpoint(api, fields);
    if (flags.json) return console.log(JSON.stringify(endpoint));
    console.log(`Added ${String(endpoint.id)}.`);
    if (flags.secret === undefined) console.log(secretLine(endpoint.secret));
  });
}

export function list(flags: ListFlags): Promise<void> {
  return withApi(flags, async (api) =>
    printRows(
      await readPages<Endpoint>(api, WEBHOOKS, flags.deadLetters ? { dead_letters: 'true' } : {}),
      {
        ID: (endpoint) => endpoint.id,
        STATUS: describeStatus,
        URL: (endpoint) => endpoint.url,
        FILTERS: describeFilters,
        DESCRIPTION: (endpoint) => endpoint.description,
      },
      flags.json,
    ),
  );
}

export function setStatus(id: string, action: 'pause' | 'resume', flags: ConnectionFlags): Promise<void> {
  return withApi(flags, async (api) => {
    const { status } = await api.json({ method: 'POST', path: `${webhookPath(id)}/${action}` });
    console.log(`${id} is ${String(status)}.`);
  });
}

export function rotate(id: string, flags: OutputFlags): Promise<void> {
  return withApi(flags, async (api) => {
    const rotated = await api.json({ method: 'POST', path: `${webhookPath(id)}/rotate` }).catch((error: unknown) => {
      if (!hasCode(error, 'unavailable')) throw error;
      throw new CommandError(
        `${messageOf(error)} The secret may have been rotated all the same. Rotate it again; the old one signs for a day either way.`,
      );
    });
    if (flags.json) return console.log(JSON.stringify(rotated));
    console.log(`Rotated ${id}. The old secret signs too until ${String(rotated.previous_expires_at)}.`);
    console.log(secretLine(rotated.secret));
  });
}

export function remove(id: string, flags: ConnectionFlags): Promise<void> {
  return withApi(flags, async (api) => {
    await deleteEndpoint(api, id);
    console.log(`Removed ${id}.`);
  });
}

function secretLine(secret: unknown): string {
  return `Secret, shown only now: ${String(secret)}`;
}

function describeStatus({ status, disabled_reason, failing_since, dead_letters }: Endpoint): string {
  const failure = disabled_reason ?? (failing_since && `failing since ${failing_since}`);
  const detail = [failure, dead_letters && `dead letters: ${dead_letters}`].filter(Boolean).join('; ');
  return detail ? `${status} (${detail})` : status;
}

function describeFilters({ types, preset, run_id, labels, all_tenants }: Endpoint): string {
  const pairs = Object.entries(labels).map((label) => label.join(':'));
  return [
    all_tenants && 'all-tenants',
    types?.join(','),
    preset && `preset=${preset}`,
    run_id && `run=${run_id}`,
    ...pairs,
  ]
    .filter(Boolean)
    .join(' ');
}
