/** Recognises the keys in the settings, and holds the secrets that sign their tokens. */
import { Injectable } from '@nestjs/common';
import { DEFAULT_TENANT } from '#libs/events';
import { Settings } from '#libs/runtime';
import type { KeyRole } from '#libs/store';
import { SCOPES_OF_ROLE, type Credential } from '../credentials/credential.js';
import { derive, digest } from './secrets.js';

/** A token's secret is derived from a key, so removing the key revokes the tokens that it made. */
@Injectable()
export class RootKeys {
  private readonly byDigest = new Map<string, Credential>();
  private readonly tokenSecrets = new Map<string, Uint8Array>();

  constructor({ apiKeys, publishKeys, naming: { namespace } }: Settings) {
    // Deployments that share an API key must not accept each other's tokens.
    const purpose = namespace ? `tokens of ${namespace}` : 'tokens';
    for (const key of apiKeys) {
      const id = this.add(key, 'full');
      this.tokenSecrets.set(id, derive(key, purpose, 32));
      this.tokenSecrets.set(forTenants(id), derive(key, `tenants' ${purpose}`, 32));
    }
    for (const key of publishKeys) this.add(key, 'publish');
  }

  find(secret: string): Credential | undefined {
    return this.byDigest.get(digest(secret));
  }

  /** A release without tenants would take a tenant's token for the default tenant's, so it must not know its secret. */
  tokenSecretId({ id, tenant }: Credential): string {
    return tenant === DEFAULT_TENANT ? id : forTenants(id);
  }

  tokenSecret(id: string): Uint8Array | undefined {
    return this.tokenSecrets.get(id);
  }

  private add(key: string, role: KeyRole): string {
    const id = Buffer.from(derive(key, 'id', 6)).toString('base64url');
    this.byDigest.set(digest(key), { id, tenant: DEFAULT_TENANT, root: true, role, scopes: SCOPES_OF_ROLE[role] });
    return id;
  }
}

function forTenants(id: string): string {
  return `${id}.tenants`;
}
