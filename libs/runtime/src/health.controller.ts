import type { ServerResponse } from 'node:http';
import { Controller, Get, Inject, Res } from '@nestjs/common';
import { Metrics } from './metrics.js';
import { ifPrompt } from './patience.js';
import { Services } from './services.js';

export const NEEDS_POSTGRES = Symbol('NEEDS_POSTGRES');

type Health = 'up' | 'down';

@Controller()
export class HealthController {
  constructor(
    private readonly services: Services,
    @Inject(NEEDS_POSTGRES) private readonly needsPostgres: boolean,
  ) {}

  @Get('healthz')
  live(): { status: 'ok' } {
    return { status: 'ok' };
  }

  @Get('metrics')
  async metrics(@Res() response: ServerResponse): Promise<void> {
    const text = await Metrics.scrape();
    response.writeHead(200, { 'content-type': Metrics.contentType }).end(text);
  }

  @Get('readyz')
  async ready(@Res() response: ServerResponse): Promise<void> {
    const { log, store } = this.services;
    const [nats, postgres] = await Promise.all([probe(log.status()), probe(store.query('SELECT'))]);
    const ready = nats === 'up' && (postgres === 'up' || !this.needsPostgres);
    const status = !ready ? 'unavailable' : postgres === 'up' ? 'ok' : 'degraded';
    response.writeHead(ready ? 200 : 503, { 'content-type': 'application/json' });
    response.end(JSON.stringify({ status, nats, postgres }));
  }
}

async function probe(check: Promise<object>): Promise<Health> {
  return (await ifPrompt(() => check)) ? 'up' : 'down';
}
