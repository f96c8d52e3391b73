// This module shows the current tenant in the top bar, and lets a root key choose another.
import type { VNode } from 'preact';
import { DEFAULT_TENANT } from '#libs/events';
import { goTo, linkToTenant, type Route } from '../route.js';
import { useSession } from '../session.js';
import { usePoll, type Page } from '../shared/requests.js';
import type { Tenant } from './tenant.js';

const POLL_INTERVAL = 60_000;

export function TenantMenu({ section }: Pick<Route, 'section'>): VNode | null {
  const { root, tenant } = useSession();
  if (root) return <Chooser section={section} />;
  return tenant === DEFAULT_TENANT ? null : (
    <span class="tenant name" title="Tenant">
      {tenant}
    </span>
  );
}

/** Hidden while there is nothing to choose. */
function Chooser({ section }: Pick<Route, 'section'>): VNode | null {
  const { tenant } = useSession();
  // The list changes on the page of tenants, so there it is kept as fresh as that page.
  const { data: page } = usePoll<Page<Tenant>>('/v1/tenants', section === 'tenants' ? undefined : POLL_INTERVAL);
  const listed = page?.data.filter(({ erasing }) => !erasing).map(({ id }) => id) ?? [];
  const ids = [...new Set([DEFAULT_TENANT, ...listed, tenant])];
  if (ids.length === 1) return null;
  const choose = (menu: HTMLSelectElement): void => {
    const chosen = menu.value;
    // The browser may bring this page back as it was left.
    menu.value = tenant;
    if (chosen) location.assign(linkToTenant(chosen, section));
    else goTo('tenants');
  };
  return (
    <select class="tenant" aria-label="Tenant" value={tenant} onChange={({ currentTarget }) => choose(currentTarget)}>
      {ids.map((id) => (
        <option key={id} value={id}>
          {id}
        </option>
      ))}
      {page?.next_cursor && <option value="">More…</option>}
    </select>
  );
}
