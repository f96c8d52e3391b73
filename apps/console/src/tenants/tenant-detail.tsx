// This module is the view of one tenant, with its actions.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { DEFAULT_TENANT } from '#libs/events';
import { goTo, linkTo, linkToTenant } from '../route.js';
import { useSession } from '../session.js';
import { Dialog } from '../shared/dialog.js';
import { Field, Form } from '../shared/fields.js';
import { count } from '../shared/format.js';
import { usePoll } from '../shared/requests.js';
import { Alert, Badge } from '../shared/widgets.js';
import { TenantForm } from './tenant-form.js';
import { DAY, LIMIT_NAMES, LIMITS, tenantPath, type Tenant } from './tenant.js';

export function TenantDetail({ id, onChange }: { id: string; onChange(this: void): void }): VNode {
  const { client } = useSession();
  const { data, error, status, refresh } = usePoll<Tenant>(tenantPath(id));
  const [dialog, setDialog] = useState<'edit' | 'delete'>();
  // A root key may use a tenant that was never set up, so such a one can be opened and erased too.
  const isUnlisted = status === 404;
  const tenant = isUnlisted ? { id } : data;
  if (!tenant) return <Alert message={error} />;

  const close = (): void => setDialog(undefined);
  const save = async (settings: object): Promise<void> => {
    await client.request('PUT', tenantPath(id), settings);
    close();
    refresh();
    onChange();
  };
  const erase = async (): Promise<void> => {
    await client.request('DELETE', tenantPath(id));
    onChange();
    goTo('tenants');
  };
  return (
    <>
      <header class="heading">
        <div class="title">
          <a class="back" href={linkTo('tenants')} aria-label="All tenants">
            ←
          </a>
          <h1>{id}</h1>
          {tenant.erasing && <Badge status="erasing" />}
        </div>
        <div class="facts">
          {tenant.name && <span>{tenant.name}</span>}
          {isUnlisted && <span>It has no settings and no keys</span>}
          <a href={linkToTenant(id, 'runs')}>Its runs</a>
          <a href={linkToTenant(id, 'keys')}>Its keys</a>
        </div>
      </header>
      <div class="detail">
        {!tenant.erasing && (
          <div class="actions">
            <button onClick={() => setDialog('edit')}>Edit</button>
            {id !== DEFAULT_TENANT && (
              <button class="danger" onClick={() => setDialog('delete')}>
                Delete
              </button>
            )}
          </div>
        )}
        <Alert message={isUnlisted ? undefined : error} />
        <Settings tenant={tenant} />
      </div>
      {dialog === 'edit' && (
        <Dialog title="Edit the tenant" onClose={close}>
          <TenantForm tenant={tenant} onSave={save} onCancel={close} />
        </Dialog>
      )}
      {dialog === 'delete' && (
        <Dialog title="Delete the tenant?" onClose={close}>
          <DeleteForm id={id} onConfirmed={erase} onCancel={close} />
        </Dialog>
      )}
    </>
  );
}

function Settings({ tenant }: { tenant: Tenant }): VNode {
  const { retention } = tenant;
  const rows = [
    ...LIMITS.map((limit) => [LIMIT_NAMES[limit], tenant.limits?.[limit]?.toLocaleString() ?? 'No limit']),
    ['Retention', retention ? timeSpan(retention) : "The server's"],
    ['Redacted', tenant.redact?.join('\n') || 'Only what the server redacts for all'],
  ];
  return (
    <dl class="settings">
      {rows.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

function timeSpan(seconds: number): string {
  return seconds % DAY === 0 ? count(seconds / DAY, 'day') : count(seconds, 'second');
}

interface DeleteProps {
  id: string;
  onConfirmed(this: void): Promise<void>;
  onCancel(this: void): void;
}

function DeleteForm({ id, onConfirmed, onCancel }: DeleteProps): VNode {
  const [typed, setTyped] = useState('');
  const submit = async (): Promise<void> => {
    if (typed !== id) throw new Error(`To confirm, type ${id}.`);
    await onConfirmed();
  };
  return (
    <Form submit="Delete everything" dangerous onSubmit={submit} onCancel={onCancel}>
      <p>
        This erases all runs, chats, keys, endpoints and statistics of <strong>{id}</strong>. It cannot be undone.
      </p>
      <Field label="Type the tenant's id" required value={typed} onChange={setTyped} />
    </Form>
  );
}
