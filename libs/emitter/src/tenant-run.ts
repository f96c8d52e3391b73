// This module tells runs apart in the parts of a feed that all its tenants share.

export interface TenantRun {
  /** Absent for the credential's own. */
  readonly tenant: string | undefined;
  readonly runId: string;
}

/** For a map's key. No tenant or id has a line break. */
export function nameOf({ tenant = '', runId }: TenantRun): string {
  return `${tenant}\n${runId}`;
}
