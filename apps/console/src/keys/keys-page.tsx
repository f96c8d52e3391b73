// This module is the page that lists, creates and revokes the current tenant's API keys.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { useSession } from '../session.js';
import { Dialog } from '../shared/dialog.js';
import { day, moment } from '../shared/format.js';
import { PagedTable } from '../shared/paged-table.js';
import { useAction } from '../shared/requests.js';
import { ShownOnce } from '../shared/shown-once.js';
import { Alert } from '../shared/widgets.js';
import { KeyForm, type CreatedKey } from './key-form.js';

interface Key {
  id: string;
  name: string | null;
  role: string;
  last_used_at: string | null;
  expires_at: string | null;
}

export function KeysPage(): VNode {
  const { client, root, tenant } = useSession();
  const action = useAction();
  const [isCreating, setCreating] = useState(false);
  const [created, setCreated] = useState<CreatedKey>();
  const [revoked, setRevoked] = useState<string>();
  const close = (): void => setCreating(false);
  const onCreated = (key: CreatedKey): void => {
    close();
    setCreated(key);
  };
  const revoke = ({ id, name }: Key): void => {
    if (!confirm(`Revoke ${name ?? id}? Its streams end, and the tokens that it made stop working.`)) return;
    action.run(async () => {
      await client.request('DELETE', `/v1/keys/${encodeURIComponent(id)}`);
      setCreated((shown) => (shown?.id === id ? undefined : shown));
      setRevoked(id);
    });
  };
  return (
    <main class="keys" tabIndex={-1}>
      <div class="detail">
        {created && <ShownOnce noun="API key" secret={created.key} onHide={() => setCreated(undefined)} />}
        <Alert message={action.error} />
        <PagedTable<Key>
          title="API keys"
          about={root ? "The root keys in the server's settings are not listed." : undefined}
          path="/v1/keys"
          parameters={[['tenant', tenant]]}
          version={`${created?.id} ${revoked}`}
          columns={['Name', 'Role', 'Last used', 'Expires', 'Id', 'Action']}
          row={(key) => <KeyRow key={key.id} apiKey={key} onRevoke={() => revoke(key)} />}
          empty="No keys yet."
        >
          <button class="primary" onClick={() => setCreating(true)}>
            Create a key
          </button>
        </PagedTable>
      </div>
      {isCreating && (
        <Dialog title="Create an API key" onClose={close}>
          <KeyForm onCreated={onCreated} onCancel={close} />
        </Dialog>
      )}
    </main>
  );
}

function KeyRow({ apiKey, onRevoke }: { apiKey: Key; onRevoke(this: void): void }): VNode {
  const { id, name, role, last_used_at, expires_at } = apiKey;
  return (
    <tr>
      <td>{name ?? <span class="muted">Unnamed</span>}</td>
      <td>{role}</td>
      <td>{last_used_at ? moment(last_used_at) : 'Never'}</td>
      <td>{!expires_at ? 'Never' : Date.parse(expires_at) < Date.now() ? 'Expired' : day(expires_at)}</td>
      <td class="muted">{id}</td>
      <td>
        <button class="danger" aria-label={`Revoke ${name ?? id}`} onClick={onRevoke}>
          Revoke
        </button>
      </td>
    </tr>
  );
}
