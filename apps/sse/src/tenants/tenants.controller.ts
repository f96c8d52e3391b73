/** Serves the routes that manage tenants. */
import { Controller, Delete, Get, HttpCode, Param, Put } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { checkTenant, DEFAULT_TENANT, quote, RunfeedError } from '#libs/events';
import { RedactionRules, TenantDirectory } from '#libs/runtime';
import { listTenants, markTenantErasing, selectTenant, Store, upsertTenant } from '#libs/store';
import { CredentialOf, Needs } from '../access/access.guard.js';
import { Operation, pageOf, PagingParameters, Returns } from '../api-docs/decorators.js';
import { checkTenantAccess, type Credential } from '../credentials/credential.js';
import { JsonBody } from '../http/json-body.js';
import { pageById, type Page } from '../http/paging.js';
import { Query, QueryOf } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { changeOf, Tenant, TenantBody } from './tenants.dto.js';

const TenantId = Param('tenantId', { transform: checkTenant });

@ApiTags('Access')
@Controller('v1/tenants')
export class TenantsController {
  constructor(
    private readonly store: Store,
    private readonly directory: TenantDirectory,
    private readonly redaction: RedactionRules,
  ) {}

  @Get()
  @Needs('root')
  @Operation('listTenants', 'List the tenants that have settings or keys')
  @PagingParameters
  @Returns(200, 'A page.', pageOf(Tenant))
  list(@QueryOf() query: Query): Promise<Page<Tenant>> {
    return pageById(query, (page) => listTenants(this.store, page));
  }

  @Get(':tenantId')
  @Operation('getTenant', 'Get a tenant', "A tenant's full key may get its own.")
  @Returns(200, 'The tenant.', Tenant)
  async get(@TenantId id: string, @CredentialOf() credential: Credential): Promise<Tenant> {
    checkTenantAccess(credential, id);
    const tenant = await selectTenant(this.store.forTenant(credential.tenant), id);
    if (!tenant) throw new RunfeedError('not_found', `There is no tenant ${quote(id)} with settings or keys.`);
    return tenant;
  }

  @Put(':tenantId')
  @Needs('root')
  @Operation('putTenant', 'Create a tenant, or change the fields given; null resets one')
  @Returns(200, 'The tenant.', Tenant)
  async put(@TenantId id: string, @JsonBody(TenantBody) body: TenantBody): Promise<Tenant> {
    const tenant = await upsertTenant(this.store, id, changeOf(body));
    if (!tenant) throw tenantErasing(id);
    await this.directory.tryRefresh();
    if (body.redact) await this.redaction.announce();
    return tenant;
  }

  @Delete(':tenantId')
  @HttpCode(202)
  @Needs('root')
  @Operation('deleteTenant', "Revoke a tenant's keys, and erase all that it has")
  @Returns(202, 'The erasure has begun. The tenant is `not_found` once it is done.', Tenant)
  async remove(@TenantId id: string): Promise<Tenant> {
    if (id === DEFAULT_TENANT) throw invalidRequest('The default tenant cannot be deleted. Delete its runs instead.');
    const tenant = await markTenantErasing(this.store, id);
    await this.directory.tryRefresh();
    return tenant;
  }
}

export function tenantErasing(id: string): RunfeedError {
  return new RunfeedError('tenant_erasing', `Tenant ${quote(id)} is being erased. Its id is free once that is done.`);
}
