// This module says whose an endpoint is, and who may see it.
import { DEFAULT_TENANT, RunfeedError } from '#libs/events';
import { ALL_TENANTS } from '#libs/store';

/** Who asks: the tenant that they act in, and whether they have a root key. */
export interface Caller {
  tenant: string;
  root?: boolean;
}

/** The `tenant` of a new endpoint, given its field `all_tenants`. */
export function ownerFor({ tenant, root }: Caller, allTenants: unknown): string {
  if (allTenants == null || allTenants === false) return tenant;
  if (allTenants !== true) throw new RunfeedError('invalid_request', '"all_tenants" must be true or false.');
  if (!root) throw new RunfeedError('forbidden', 'An endpoint for all tenants needs a root key.');
  return ALL_TENANTS;
}

/** The root reaches an endpoint of all tenants from any of them, and so can name any tenant's run. */
export function mayManage({ tenant, root = false }: Caller, endpoint: { tenant: string }): boolean {
  return endpoint.tenant === ALL_TENANTS ? root : endpoint.tenant === tenant;
}

/** Whose endpoints a caller's lists and sums hold. Those of all tenants are listed with the default tenant's. */
export function listedTenants({ tenant, root }: Caller): string[] {
  return root && tenant === DEFAULT_TENANT ? [tenant, ALL_TENANTS] : [tenant];
}
