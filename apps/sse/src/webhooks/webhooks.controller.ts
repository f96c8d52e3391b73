/** Serves the routes that manage webhook endpoints. */
import type { IncomingMessage } from 'node:http';
import { Controller, Delete, Get, HttpCode, Param, Patch, Post, Req } from '@nestjs/common';
import { ApiBody, ApiPropertyOptional, ApiTags } from '@nestjs/swagger';
import { IsNumber, IsOptional, Max, Min } from 'class-validator';
import { idOf, LIMITS } from '#libs/events';
import { RunLog } from '#libs/log';
import {
  ALL_TENANTS,
  countDeadLetters,
  countWaitingRuns,
  deleteEndpoint,
  listEndpoints,
  makeRetriesDue,
  setEndpointStatus,
  Store,
  type EndpointRow,
} from '#libs/store';
import {
  checkEndpointId,
  checkSecret,
  endpointNotFound,
  EndpointRegistry,
  filterWarnings,
  listedTenants,
  newSecret,
} from '#libs/webhooks';
import { CredentialOf } from '../access/access.guard.js';
import { InQuery, Operation, OptionalField, pageOf, PagingParameters, Returns } from '../api-docs/decorators.js';
import { BOOLEAN, NAME } from '../api-docs/schemas.js';
import type { Credential } from '../credentials/credential.js';
import { JsonBody, readJson } from '../http/json-body.js';
import { Query, QueryOf } from '../http/query.js';
import {
  CreatedWebhook,
  NewWebhook,
  RotatedSecret,
  SECRET,
  Webhook,
  WebhookChange,
  WebhookDetails,
} from './webhooks.dto.js';

const DAY = 86_400;

class RotateBody {
  @OptionalField(SECRET)
  secret?: unknown;

  @IsOptional()
  @Max(7 * DAY)
  @Min(0)
  @IsNumber()
  @ApiPropertyOptional({ description: 'Seconds for which the old one signs too; a day by default.' })
  overlap?: number;
}

/** A secret is in the answers of `create` and `rotate`, and in no other. */
@ApiTags('Webhooks')
@Controller('v1/webhooks')
export class WebhooksController {
  constructor(
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly registry: EndpointRegistry,
  ) {}

  @Post()
  @Operation('createWebhook', 'Create an endpoint')
  @ApiBody({ type: NewWebhook })
  @Returns(201, 'The secret is not shown again.', CreatedWebhook)
  async create(@CredentialOf() credential: Credential, @Req() request: IncomingMessage): Promise<object> {
    const { row, secret } = await this.registry.create(credential, (await readJson(request)) ?? {});
    return { ...this.viewOf(row, 0), secret };
  }

  @Get()
  @Operation('listWebhooks', 'List endpoints')
  @InQuery('run_id', NAME, "Lists this run's endpoints.")
  @InQuery('dead_letters', BOOLEAN, "Lists those that hold dead letters, runs' own too, or those that hold none.")
  @PagingParameters
  @Returns(200, 'A page.', pageOf(Webhook))
  async list(@CredentialOf() credential: Credential, @QueryOf() query: Query): Promise<object> {
    const limit = query.integer('limit', 1, LIMITS.historyPage) ?? LIMITS.historyPage;
    const after = query.text('cursor');
    const rows = await listEndpoints(this.store.forTenant(credential.tenant), {
      tenants: listedTenants(credential),
      key: query.runKey(),
      hasDeadLetters: query.boolean('dead_letters'),
      after: after && checkEndpointId(after),
      limit: limit + 1,
    });
    return {
      data: await this.views(credential, rows.slice(0, limit)),
      next_cursor: rows.length > limit ? rows[limit - 1]!.id : null,
    };
  }

  @Get(':id')
  @Operation('getWebhook', 'Get an endpoint with its backlog')
  @Returns(200, 'The endpoint.', WebhookDetails)
  async get(@Param('id') id: string, @CredentialOf() credential: Credential): Promise<object> {
    return {
      ...(await this.view(credential, await this.registry.find(credential, id))),
      waiting_runs: await countWaitingRuns(this.store.forTenant(credential.tenant), id),
    };
  }

  @Patch(':id')
  @Operation('changeWebhook', 'Change the fields given; null resets one')
  @ApiBody({ type: WebhookChange })
  @Returns(200, 'The endpoint.', Webhook)
  async change(
    @Param('id') id: string,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
  ): Promise<object> {
    const endpoint = await this.registry.find(credential, id);
    return this.view(credential, await this.registry.change(endpoint, (await readJson(request)) ?? {}));
  }

  @Delete(':id')
  @HttpCode(204)
  @Operation('deleteWebhook', 'Delete an endpoint, with its waiting deliveries, attempts and dead letters')
  @Returns(204, 'It is deleted.')
  async remove(@Param('id') id: string, @CredentialOf() credential: Credential): Promise<void> {
    await this.registry.find(credential, id);
    if (!(await deleteEndpoint(this.store, id))) endpointNotFound(id);
  }

  @Post(':id/pause')
  @HttpCode(200)
  @Operation('pauseWebhook', 'Pause an endpoint; its events wait')
  @Returns(200, 'The endpoint.', Webhook)
  async pause(@Param('id') id: string, @CredentialOf() credential: Credential): Promise<object> {
    await this.registry.find(credential, id);
    return this.view(credential, (await setEndpointStatus(this.store, id, 'paused')) ?? endpointNotFound(id));
  }

  @Post(':id/resume')
  @HttpCode(200)
  @Operation('resumeWebhook', 'Resume a paused or disabled endpoint, and retry at once')
  @Returns(200, 'The endpoint.', Webhook)
  async resume(@Param('id') id: string, @CredentialOf() credential: Credential): Promise<object> {
    const { store } = this;
    await this.registry.find(credential, id);
    await makeRetriesDue(store, id);
    return this.view(credential, (await setEndpointStatus(store, id, 'active')) ?? endpointNotFound(id));
  }

  @Post(':id/rotate')
  @HttpCode(200)
  @Operation('rotateWebhookSecret', 'Replace the secret')
  @Returns(200, 'The new secret.', RotatedSecret)
  async rotate(
    @Param('id') id: string,
    @CredentialOf() credential: Credential,
    @JsonBody(RotateBody) body: RotateBody,
  ): Promise<RotatedSecret> {
    await this.registry.find(credential, id);
    const secret = body.secret == null ? newSecret() : checkSecret(body.secret);
    const now = this.log.clock.now();
    const until = now + (body.overlap ?? DAY) * 1000;
    return { id, secret, ...(await this.registry.rotate(id, secret, until, now)) };
  }

  private async view(credential: Credential, row: EndpointRow): Promise<object> {
    return (await this.views(credential, [row]))[0]!;
  }

  private async views({ tenant }: Credential, rows: EndpointRow[]): Promise<object[]> {
    const counts = await countDeadLetters(
      this.store.forTenant(tenant),
      rows.map(({ id }) => id),
    );
    return rows.map((row) => this.viewOf(row, counts.get(row.id) ?? 0));
  }

  private viewOf(row: EndpointRow, dead_letters: number): object {
    const { id, url, description, types, preset, run_id, labels, format, include_content, batch, concurrency } = row;
    const { status, disabled_reason, failing_since, created_at } = row;
    const headers = Object.keys(this.registry.vault.tryOpen(row)?.headers ?? {});
    return {
      id,
      tenant: row.tenant === ALL_TENANTS ? null : row.tenant,
      all_tenants: row.tenant === ALL_TENANTS,
      url,
      description,
      types,
      preset,
      run_id: run_id && idOf(run_id),
      labels,
      headers,
      format,
      include_content,
      batch,
      concurrency,
      status,
      disabled_reason,
      failing_since,
      created_at,
      dead_letters,
      warnings: filterWarnings(row),
    };
  }
}
