import { randomBytes } from 'node:crypto';
import { Controller, Delete, Get, HttpCode, Param, Patch, Post } from '@nestjs/common';
import { checkLabels, isName, quote, RunfeedError } from '#libs/events';
import { Services } from '#libs/runtime';
import {
  deleteEndpoint,
  insertEndpoint,
  listEndpoints,
  selectEndpoint,
  updateEndpoint,
  type EndpointOptions,
  type EndpointRow,
} from '#libs/store';
import { AddressGuard, checkEndpointUrl, checkTypes, newSecret, SecretBox } from '#libs/webhooks';
import { JsonBody } from '../http/json-body.js';

class EndpointBody {
  url?: unknown;
  types?: unknown;
  labels?: unknown;
}

interface EndpointView extends EndpointOptions {
  id: string;
  created_at: string;
}

@Controller('v1/webhooks')
export class WebhooksController {
  private readonly guard: AddressGuard;
  private readonly secrets: SecretBox;

  constructor(private readonly services: Services) {
    this.guard = new AddressGuard(services.settings.webhookAllowCidrs);
    this.secrets = new SecretBox(services.settings.encryptionKeys);
  }

  /** The only response that holds the secret. */
  @Post()
  async create(@JsonBody(EndpointBody) body: EndpointBody): Promise<EndpointView & { secret: string }> {
    const { store, log } = this.services;
    const url = checkEndpointUrl(body.url, this.guard);
    const { types = null, labels = {} } = checkFilters(body);
    const id = `wh_${randomBytes(12).toString('hex')}`;
    const secret = newSecret();
    const endpoint = { id, url, types, labels, sealed_secret: this.secrets.seal(secret, id) };
    const row = await insertEndpoint(store, endpoint, async () =>
      (await log.status()).map(({ position, now }) => ({ position, time: now })),
    );
    return { ...view(row), secret };
  }

  @Get()
  async list(): Promise<{ data: EndpointView[] }> {
    return { data: (await listEndpoints(this.services.store)).map(view) };
  }

  @Get(':id')
  async get(@Param('id') id: string): Promise<EndpointView> {
    return view((await selectEndpoint(this.services.store, checkId(id))) ?? notFound(id));
  }

  @Patch(':id')
  async change(@Param('id') id: string, @JsonBody(EndpointBody) body: EndpointBody): Promise<EndpointView> {
    const url = body.url === undefined ? undefined : checkEndpointUrl(body.url, this.guard);
    const row = await updateEndpoint(this.services.store, checkId(id), { url, ...checkFilters(body) });
    return view(row ?? notFound(id));
  }

  @Delete(':id')
  @HttpCode(204)
  async remove(@Param('id') id: string): Promise<void> {
    if (!(await deleteEndpoint(this.services.store, checkId(id)))) notFound(id);
  }
}

/** An absent filter stays absent; null asks for the default. */
function checkFilters({ types, labels }: EndpointBody): Partial<Omit<EndpointOptions, 'url'>> {
  return {
    ...(types !== undefined && { types: types === null ? null : checkTypes(types) }),
    ...(labels !== undefined && { labels: checkLabels(labels ?? {}) }),
  };
}

function view({ id, url, types, labels, created_at }: EndpointRow): EndpointView {
  return { id, url, types, labels, created_at: created_at.toISOString() };
}

function checkId(id: string): string {
  return isName(id) ? id : notFound(id);
}

function notFound(id: string): never {
  throw new RunfeedError('not_found', `There is no webhook ${quote(id)}.`);
}
