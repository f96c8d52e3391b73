/** Serves the routes that manage API keys. */
import type { IncomingMessage } from 'node:http';
import { Controller, Delete, Get, HttpCode, Param, Post, Req } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { checkTenant, isName, quote, RunfeedError } from '#libs/events';
import { TenantDirectory } from '#libs/runtime';
import { countKeys, insertKey, listKeys, revokeExpiredKeys, revokeKey, Store, upsertTenant } from '#libs/store';
import { CredentialOf } from '../access/access.guard.js';
import { tenantInHeader } from '../access/authenticator.js';
import { newKey } from '../access/key-material.js';
import { KeyUses } from '../access/key-uses.js';
import { InQuery, Operation, pageOf, PagingParameters, Returns } from '../api-docs/decorators.js';
import { NAME } from '../api-docs/schemas.js';
import { checkTenantAccess, type Credential } from '../credentials/credential.js';
import { JsonBody } from '../http/json-body.js';
import { pageById, type Page } from '../http/paging.js';
import { checkName, Query } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { CreatedKey, Key, NewKey } from './keys.dto.js';
import { tenantErasing } from './tenants.controller.js';

/** Every instance keeps all keys in memory, so only a root key may give a tenant more. */
const MOST_KEYS = 1_000;

@ApiTags('Access')
@Controller('v1/keys')
export class KeysController {
  constructor(
    private readonly store: Store,
    private readonly directory: TenantDirectory,
    private readonly uses: KeyUses,
  ) {}

  @Post()
  @Operation('createKey', 'Create an API key')
  @Returns(201, 'The key is not shown again.', CreatedKey)
  async create(@CredentialOf() creator: Credential, @JsonBody(NewKey, ['role']) body: NewKey): Promise<CreatedKey> {
    const tenant = checkTenant(body.tenant ?? creator.tenant);
    checkTenantAccess(creator, tenant);
    const name = body.name == null ? null : checkName('name', body.name);
    const { key, stored } = newKey();
    const row = await this.store.transaction(async (sql) => {
      // This locks the tenant, so a key cannot slip past its deletion or the count.
      if (!(await upsertTenant(sql, tenant, {}))) throw tenantErasing(tenant);
      if (!creator.root && (await countKeys(sql, tenant)) >= MOST_KEYS && !(await revokeExpiredKeys(sql, tenant)))
        throw invalidRequest(`A tenant may have ${MOST_KEYS} keys. Delete one first.`);
      return insertKey(sql, { ...stored, tenant, name, role: body.role, expires_at: expiryOf(body, creator) });
    });
    await this.directory.tryRefresh();
    return { ...row, key };
  }

  @Get()
  @Operation('listKeys', 'List API keys', "A root key that names no tenant gets every tenant's.")
  @InQuery('tenant', NAME, "Lists this tenant's keys.")
  @PagingParameters
  @Returns(200, 'A page.', pageOf(Key))
  async list(@CredentialOf() credential: Credential, @Req() request: IncomingMessage): Promise<Page<Key>> {
    const tenant = tenantMeant(credential, request);
    await this.uses.save();
    return pageById(new Query(request), (page) =>
      listKeys(this.store.forTenant(credential.tenant), { ...page, tenant }),
    );
  }

  @Delete(':keyId')
  @HttpCode(204)
  @Operation('deleteKey', 'Revoke an API key, with its tokens and open requests')
  @InQuery('tenant', NAME, "Revokes it only if it is this tenant's.")
  @Returns(204, 'Every instance refuses it within 5 seconds.')
  async remove(
    @Param('keyId') id: string,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
  ): Promise<void> {
    if (!isName(id) || !(await revokeKey(this.store, id, tenantMeant(credential, request))))
      throw new RunfeedError('not_found', `There is no key ${quote(id)}.`);
    await this.directory.tryRefresh();
  }
}

/** Nothing stands for every tenant, which a root key means unless it names one. */
function tenantMeant(credential: Credential, request: IncomingMessage): string | undefined {
  const named = new Query(request).text('tenant') ?? tenantInHeader(request);
  if (named === undefined) return credential.root ? undefined : credential.tenant;
  checkTenantAccess(credential, checkTenant(named));
  return named;
}

/** A key that expires cannot gain time by making another. */
function expiryOf({ expires_in }: NewKey, creator: Credential): number | null {
  const asked = expires_in == null ? Infinity : Date.now() + Math.round(expires_in * 1000);
  const expiry = Math.min(asked, creator.expiresAt ?? Infinity);
  return expiry === Infinity ? null : expiry;
}
