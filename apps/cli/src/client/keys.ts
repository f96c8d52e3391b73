// This module implements the `runfeed keys` commands.
import type { ConnectionFlags } from '../connection.js';
import { itemPath, readPages } from './collections.js';
import { secondsFlag } from './flags.js';
import { printRows, type OutputFlags } from './table.js';
import { withApi } from './with-api.js';

const KEYS = '/v1/keys';

export interface CreateFlags extends OutputFlags {
  role: string;
  name?: string;
  expiresIn?: string;
}

type ListedKey = Record<'id' | 'tenant' | 'role' | 'name' | 'last_used_at' | 'expires_at', string | null>;

export function list(flags: OutputFlags): Promise<void> {
  return withApi(flags, async (api) =>
    printRows(
      await readPages<ListedKey>(api, KEYS),
      {
        ID: (key) => key.id,
        TENANT: (key) => key.tenant,
        ROLE: (key) => key.role,
        NAME: (key) => key.name,
        'LAST USED': (key) => key.last_used_at ?? 'never',
        EXPIRES: (key) => key.expires_at ?? 'never',
      },
      flags.json,
    ),
  );
}

/** Standard output holds the key alone, so that a script can capture it. */
export function create(flags: CreateFlags): Promise<void> {
  const { role, name, expiresIn } = flags;
  const expires_in = expiresIn === undefined ? undefined : secondsFlag('--expires-in', expiresIn);
  return withApi(flags, async (api) => {
    const created = await api.json({ method: 'POST', path: KEYS, body: JSON.stringify({ role, name, expires_in }) });
    if (flags.json) return console.log(JSON.stringify(created));
    console.error(`Created ${String(created.id)}. The key is shown only now:`);
    console.log(created.key);
  });
}

export function revoke(id: string, flags: ConnectionFlags): Promise<void> {
  return withApi(flags, async (api) => {
    await api.text({ method: 'DELETE', path: itemPath(KEYS, 'key', id) });
    console.log(`Revoked ${id}.`);
  });
}
