// This module names a tenant to the server, and tells runs apart in the parts of a feed that all its tenants share.

export interface TenantRun {
  /** Absent for the credential's own. */
  readonly tenant: string | undefined;
  readonly runId: string;
}

export function tenantHeader(tenant: string | undefined): Record<string, string> {
  return tenant === undefined ? {} : { 'runfeed-tenant': tenant };
}

/** For a map's key. No tenant or id has a line break. */
export function nameOf({ tenant = '', runId }: TenantRun): string {
  return `${tenant}\n${runId}`;
}
