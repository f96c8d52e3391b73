// This module implements the `runfeed tenants` commands.
import type { Api } from '#libs/api';
import { hasCode } from '#libs/events';
import type { ConnectionFlags } from '../connection.js';
import { itemPath, readPages } from './collections.js';
import { numberFlag, secondsFlag } from './flags.js';
import { printRows, type OutputFlags } from './table.js';
import { withApi } from './with-api.js';

const TENANTS = '/v1/tenants';
/** As a flag's value, it removes the setting. */
const NONE = 'none';

export interface SetFlags extends OutputFlags {
  name?: string;
  runningRuns?: string;
  bytesPerDay?: string;
  requestsPerSecond?: string;
  retention?: string;
  redact?: string[];
}

interface Tenant {
  id: string;
  name: string | null;
  limits: Partial<Record<'running_runs' | 'bytes_per_day' | 'requests_per_second', number>>;
  retention: number | null;
  redact: string[];
  erasing: boolean;
}

const COLUMNS: Record<string, (tenant: Tenant) => unknown> = {
  ID: ({ id, erasing }) => (erasing ? `${id} (being erased)` : id),
  NAME: ({ name }) => name,
  'RUNNING RUNS': ({ limits }) => limits.running_runs,
  'BYTES/DAY': ({ limits }) => limits.bytes_per_day,
  'REQUESTS/S': ({ limits }) => limits.requests_per_second,
  RETENTION: ({ retention }) => retention && (retention % 86_400 ? `${retention}s` : `${retention / 86_400}d`),
  REDACT: ({ redact }) => redact.join(' '),
};

const tenantPath = (id: string): string => itemPath(TENANTS, 'tenant', id);

export function list(flags: OutputFlags): Promise<void> {
  return withApi(flags, async (api) => printRows(await readPages<Tenant>(api, TENANTS), COLUMNS, flags.json));
}

export function show(id: string, flags: OutputFlags): Promise<void> {
  return withApi(flags, async (api) =>
    printRows([await api.json<Tenant>({ path: tenantPath(id) })], COLUMNS, flags.json),
  );
}

export function set(id: string, flags: SetFlags): Promise<void> {
  const path = tenantPath(id);
  const limit = (flag: string, text?: string): number | null | undefined =>
    change(text, (given) => numberFlag(flag, given));
  const changedLimits = Object.entries({
    running_runs: limit('--running-runs', flags.runningRuns),
    bytes_per_day: limit('--bytes-per-day', flags.bytesPerDay),
    requests_per_second: limit('--requests-per-second', flags.requestsPerSecond),
  }).filter(([, value]) => value !== undefined);
  const changes = {
    name: change(flags.name, (text) => text),
    retention: change(flags.retention, (text) => secondsFlag('--retention', text)),
    redact: flags.redact?.filter((pattern) => pattern !== NONE),
  };
  return withApi(flags, async (api) => {
    // The server replaces the limits as a whole, and raising one must not lift the others.
    const limits =
      changedLimits.length > 0 ? { ...(await limitsOf(api, path)), ...Object.fromEntries(changedLimits) } : undefined;
    const body = JSON.stringify({ ...changes, limits });
    printRows([await api.json<Tenant>({ method: 'PUT', path, body })], COLUMNS, flags.json);
  });
}

export function erase(id: string, flags: ConnectionFlags): Promise<void> {
  return withApi(flags, async (api) => {
    await api.text({ method: 'DELETE', path: tenantPath(id) });
    console.log(`Erasing ${id}, in the background.`);
  });
}

async function limitsOf(api: Api, path: string): Promise<Tenant['limits']> {
  try {
    return (await api.json<Tenant>({ path })).limits;
  } catch (error) {
    if (hasCode(error, 'not_found')) return {};
    throw error;
  }
}

/** Undefined leaves a setting as it is, and null removes it. */
function change<Value>(text: string | undefined, parse: (text: string) => Value): Value | null | undefined {
  if (text === undefined) return undefined;
  return text === NONE ? null : parse(text);
}
