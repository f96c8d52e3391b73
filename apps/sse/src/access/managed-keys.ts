/** Recognises the keys that `POST /v1/keys` made. */
import { Injectable } from '@nestjs/common';
import { RunfeedError } from '#libs/events';
import { TenantDirectory } from '#libs/runtime';
import type { StoredKey } from '#libs/store';
import { SCOPES_OF_ROLE, type Credential, type Revocation } from '../credentials/credential.js';
import { keyIdIn } from './key-material.js';
import { KeyUses } from './key-uses.js';
import { digest } from './secrets.js';

/** How many milliseconds an unknown key waits for a Postgres that does not answer. */
const LOOKUP_TIMEOUT = 2_000;

@Injectable()
export class ManagedKeys {
  constructor(
    private readonly directory: TenantDirectory,
    private readonly uses: KeyUses,
  ) {}

  /** Throws `unavailable` if it cannot tell. */
  async find(secret: string): Promise<Credential | undefined> {
    const id = keyIdIn(secret);
    const key = id === undefined ? undefined : await this.byId(id);
    if (key?.hash !== digest(secret)) return undefined;
    const expiresAt = key.expires_at ?? undefined;
    if (expiresAt === undefined || expiresAt > Date.now()) this.uses.note(key.id);
    return {
      id: key.id,
      tenant: key.tenant,
      role: key.role,
      actor: key.name ?? key.id,
      scopes: SCOPES_OF_ROLE[key.role],
      expiresAt,
      revocation: this.revocationOf(key),
    };
  }

  /** An unknown key may have just been made on another instance. The directory paces the queries that this causes. */
  async byId(id: string): Promise<StoredKey | undefined> {
    if (!this.directory.key(id)) await this.catchUp();
    return this.directory.key(id);
  }

  revocationOf({ id }: StoredKey): Revocation {
    return { isRevoked: () => !this.directory.key(id), changes: this.directory };
  }

  private async catchUp(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    try {
      await Promise.race([
        this.directory.refresh(),
        new Promise((_, reject) => (timer = setTimeout(reject, LOOKUP_TIMEOUT))),
      ]);
    } catch (cause) {
      const message = 'This instance does not know the key, and cannot look it up while Postgres is unavailable.';
      throw new RunfeedError('unavailable', message, {}, { cause });
    } finally {
      clearTimeout(timer);
    }
  }
}
