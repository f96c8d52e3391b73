// This module shows the run of a delivery, and the buttons that act on it.
import type { ComponentChildren, VNode } from 'preact';
import { DEFAULT_TENANT } from '#libs/events';
import { chosenTenant, linkTo, linkToTenant } from '../route.js';
import type { Endpoint } from './endpoint.js';

interface Props {
  endpoint: Endpoint;
  /** The run's. */
  tenant: string;
}

/** An endpoint of all tenants lists runs whose ids mean another run, or none, in this tenant. */
function isElsewhere({ endpoint, tenant }: Props): boolean {
  return endpoint.all_tenants && tenant !== (chosenTenant() ?? DEFAULT_TENANT);
}

export function RunLink(props: Props & { runId: string }): VNode {
  const { tenant, runId } = props;
  const link = isElsewhere(props)
    ? `${linkToTenant(tenant, 'runs')}/${encodeURIComponent(runId)}`
    : linkTo('runs', runId);
  return <a href={link}>{runId}</a>;
}

export function RunActions(props: Props & { children: ComponentChildren }): VNode {
  const { endpoint, tenant, children } = props;
  if (!isElsewhere(props)) return <div class="row-actions">{children}</div>;
  return <a href={`${linkToTenant(tenant, 'webhooks')}/${encodeURIComponent(endpoint.id)}`}>Open in {tenant}</a>;
}
