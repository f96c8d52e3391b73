// This module implements the `runfeed tenants` commands.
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

interface Settings {
  name?: string | null;
  limits?: Partial<Record<'running_runs' | 'bytes_per_day' | 'requests_per_second', number | null>>;
  retention?: number | null;
  redact?: string[];
}

interface Tenant extends Settings {
  id: string;
  erasing?: boolean;
}

const COLUMNS: Record<string, (tenant: Tenant) => unknown> = {
  ID: ({ id, erasing }) => (erasing ? `${id} (being erased)` : id),
  NAME: ({ name }) => name,
  'RUNNING RUNS': ({ limits }) => limits?.running_runs,
  'BYTES/DAY': ({ limits }) => limits?.bytes_per_day,
  'REQUESTS/S': ({ limits }) => limits?.requests_per_second,
  RETENTION: ({ retention }) => retention && (retention % 86_400 ? `${retention}s` : `${retention / 86_400}d`),
  REDACT: ({ redact }) => redact?.join(' '),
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
  return withApi(flags, async (api) => {
    // A PUT replaces every setting, and raising one limit must not turn redaction off.
    const before = await api
      .json<Settings>({ path })
      .catch((error: unknown): Settings | Promise<never> => (hasCode(error, 'not_found') ? {} : Promise.reject(error)));
    const body = JSON.stringify(changedSettings(before, flags));
    printRows([await api.json<Tenant>({ method: 'PUT', path, body })], COLUMNS, flags.json);
  });
}

export function erase(id: string, flags: ConnectionFlags): Promise<void> {
  return withApi(flags, async (api) => {
    await api.text({ method: 'DELETE', path: tenantPath(id) });
    console.log(`Erasing ${id}, in the background.`);
  });
}

function changedSettings({ name, limits, retention, redact }: Settings, flags: SetFlags): Settings {
  const limit = (flag: string, text?: string, before?: number | null): number | undefined =>
    changed(before, text, (given) => numberFlag(flag, given));
  return {
    name: changed(name, flags.name, (text) => text),
    limits: {
      running_runs: limit('--running-runs', flags.runningRuns, limits?.running_runs),
      bytes_per_day: limit('--bytes-per-day', flags.bytesPerDay, limits?.bytes_per_day),
      requests_per_second: limit('--requests-per-second', flags.requestsPerSecond, limits?.requests_per_second),
    },
    retention: changed(retention, flags.retention, (text) => secondsFlag('--retention', text)),
    redact: flags.redact?.filter((pattern) => pattern !== NONE) ?? redact,
  };
}

function changed<Value>(
  before: Value | null | undefined,
  text: string | undefined,
  parse: (text: string) => Value,
): Value | undefined {
  if (text === undefined) return before ?? undefined;
  return text === NONE ? undefined : parse(text);
}
