// This module names a tenant to the server, and tells runs apart in the parts of a feed that all its tenants share.
import { checkTenant, quote, RunfeedError } from '#libs/events';

export interface TenantRun {
  /** Absent for the credential's own. */
  readonly tenant: string | undefined;
  readonly runId: string;
}

/** A header would lose the spaces around a name, which could then be another tenant's. */
export function checkFeedTenant(given: unknown): string {
  const tenant = checkTenant(given);
  if (/^[ -~]+$/.test(tenant) && tenant === tenant.trim()) return tenant;
  throw new RunfeedError(
    'invalid_request',
    `A tenant's id must be ASCII, with no space at either end; got ${quote(tenant)}.`,
  );
}

export function tenantHeader(tenant: string | undefined): Record<string, string> {
  return tenant === undefined ? {} : { 'runfeed-tenant': tenant };
}

/** For a map's key. No tenant or id has a line break. */
export function nameOf({ tenant = '', runId }: TenantRun): string {
  return `${tenant}\n${runId}`;
}
