// This module defines a run's key: its tenant and its id, as one value.
import { RunfeedError } from '../errors.js';
import { checkRunId, isName, quote } from '../event/names.js';
import { LIMITS } from '../limits.js';

export const DEFAULT_TENANT = 'default';

/** Part of the stored format. No name has a control character, so no run id can pass for another tenant's key. */
const SEPARATOR = '\x1f';

/** What an HTTP header carries unchanged. */
const HEADER_VALUE = /^(?! )[ -~]+(?<! )$/;

declare const RUN_KEY: unique symbol;

/**
 * Names a run in subjects, rows and caches. It is a string at run time, so it can be compared and be a map's key.
 * The compiler takes it for no string, and so finds each place that would use an id for a key, or a key for an id.
 */
export interface RunKey {
  readonly [RUN_KEY]: true;
}

/** In the default tenant the key is the id, so what was stored before there were tenants is that tenant's. */
export function runKey(tenant: string, runId: string): RunKey {
  return keyFromText(tenant === DEFAULT_TENANT ? runId : tenant + SEPARATOR + runId);
}

export function tenantOf(key: RunKey): string {
  const text = keyText(key);
  const end = text.indexOf(SEPARATOR);
  return end === -1 ? DEFAULT_TENANT : text.slice(0, end);
}

export function idOf(key: RunKey): string {
  const text = keyText(key);
  return text.slice(text.indexOf(SEPARATOR) + 1);
}

/** The key as it is stored. It is never shown to a caller. */
export function keyText(key: RunKey): string {
  return key as unknown as string;
}

/** Only for what `keyText` gave, never for a caller's input. */
export function keyFromText(text: string): RunKey {
  return text as unknown as RunKey;
}

export function checkTenant(tenant: unknown): string {
  if (isName(tenant) && HEADER_VALUE.test(tenant)) return tenant;
  const rule = `1 to ${LIMITS.nameLength} printable ASCII characters, with no space at either end`;
  throw new RunfeedError('invalid_request', `A tenant's id must be ${rule}; got ${quote(tenant)}.`);
}

/** A run as log lines and calls over NATS name it. The default tenant goes without saying. */
export function runFields(key: RunKey): { run_id: string; tenant?: string } {
  const tenant = tenantOf(key);
  return tenant === DEFAULT_TENANT ? { run_id: idOf(key) } : { run_id: idOf(key), tenant };
}

/** The reverse of `runFields`, for a caller that may act in any tenant. */
export function checkRunFields({ run_id, tenant }: { run_id?: unknown; tenant?: unknown }): RunKey {
  return runKey(checkTenant(tenant ?? DEFAULT_TENANT), checkRunId(run_id));
}

/** Whether `runKey` makes this of a valid tenant and id. */
export function isRunKey(key: RunKey): boolean {
  const [tenant, runId] = [tenantOf(key), idOf(key)];
  return isName(tenant) && isName(runId) && runKey(tenant, runId) === key;
}
