// This module serves the health, readiness and metrics routes of every app.
import type { ServerResponse } from 'node:http';
import { Controller, Get, Inject, Res } from '@nestjs/common';
import { RunLog } from '#libs/log';
import { Store } from '#libs/store';
import { Health } from './health.js';
import { Metrics } from './metrics.js';
import { probeWithTimeout } from './probe-timeout.js';

export const NEEDS_POSTGRES = Symbol('NEEDS_POSTGRES');

type Reach = 'up' | 'down';

@Controller()
export class HealthController {
  constructor(
    private readonly log: RunLog,
    private readonly store: Store,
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
    const [nats, postgres, { starting, blocked }, logProblems = []] = await Promise.all([
      probe(this.log.status()),
      probe(this.store.query('SELECT')),
      Health.read(),
      probeWithTimeout(() => this.log.problems()),
    ]);
    const reasons = [
      ...(nats === 'down' ? ['NATS does not answer'] : []),
      ...(postgres === 'down' ? ['Postgres does not answer'] : []),
      ...starting.map((worker) => `${worker} has not started`),
      ...blocked,
    ];
    // A worker can do its job while the log is full; a persister is even the one to make room.
    const canWork = reasons.length === 0;
    reasons.push(...logProblems);
    const well = reasons.length === 0;
    // The API goes on serving from the log, whereas a worker that is held up is of no use.
    const stillServes = !this.needsPostgres && nats === 'up' && starting.length === 0;
    const status = well ? 'ok' : stillServes || canWork ? 'degraded' : 'unavailable';
    response.writeHead(status === 'unavailable' ? 503 : 200, { 'content-type': 'application/json' });
    response.end(JSON.stringify({ status, nats, postgres, reasons: well ? undefined : reasons }));
  }
}

async function probe(check: Promise<object>): Promise<Reach> {
  return (await probeWithTimeout(() => check)) ? 'up' : 'down';
}
