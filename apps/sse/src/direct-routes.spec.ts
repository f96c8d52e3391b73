import { createServer } from 'node:http';
import { Module, UseGuards } from '@nestjs/common';
import { APP_FILTER, APP_GUARD, NestFactory } from '@nestjs/core';
import { RunfeedError } from '#libs/events';
import { RunReader } from '#libs/reader';
import { AccessGuard, Needs } from './access/access.guard.js';
import { Authenticator } from './access/authenticator.js';
import { DirectRoutes } from './direct-routes.js';
import { ProblemFilter } from './http/problem.filter.js';
import { RequestLimits } from './limits/request-limits.js';
import { ManyRunsPublisher } from './publish/many-runs-publisher.js';
import { PublishController, PublishManyController } from './publish/publish.controller.js';
import { Publisher } from './publish/publisher.js';
import { RequestAnswers } from './stream/request-answers.js';
import { RunStreams } from './stream/run-streams.js';
import { StreamController } from './stream/stream.controller.js';

const ROUTES = [
  ['POST', '/v1/runs/a%20b/events', PublishController, 'publish'],
  ['POST', '/v1/events', PublishManyController, 'publish'],
  ['GET', '/v1/runs/a%20b/stream', StreamController, 'stream'],
];

/** Refuses a request whose `refuse` header names it. */
const guardNamed = (name) =>
  class {
    canActivate(context) {
      if (context.switchToHttp().getRequest().headers.refuse === name) throw new RunfeedError('forbidden', name);
      return true;
    }
  };

let app, servers;

// The routes get what a later change might give them: another scope, and a guard at each level.
beforeAll(async () => {
  for (const [, , controller, method] of ROUTES) {
    const target = [controller.prototype, method, Object.getOwnPropertyDescriptor(controller.prototype, method)];
    Needs('cancel')(...target);
    UseGuards(guardNamed('handler'))(...target);
    UseGuards(guardNamed('controller'))(controller);
  }
  const authenticate = ({ headers }) => ({
    id: 'a',
    tenant: 'default',
    scopes: headers.scopes.split(' '),
    runIds: [headers.run],
  });
  const stubs = [
    [Authenticator, { authenticate }],
    [RequestLimits, { admit: (credential) => credential }],
    [RunReader, {}],
    [RequestAnswers, {}],
    [ProblemFilter, new ProblemFilter(console)],
    [Publisher, { publish: () => ({}) }],
    [ManyRunsPublisher, { publish: () => '{}' }],
    [RunStreams, { serve: (...args) => void args.at(-1).end('{}') }],
  ];
  class TestModule {}
  Module({
    controllers: ROUTES.map(([, , controller]) => controller),
    providers: [
      ...stubs.map(([provide, useValue]) => ({ provide, useValue })),
      { provide: APP_GUARD, useClass: AccessGuard },
      { provide: APP_GUARD, useClass: guardNamed('app') },
      { provide: APP_FILTER, useExisting: ProblemFilter },
    ],
  })(TestModule);
  app = await NestFactory.create(TestModule, { logger: false, abortOnError: false });
  const direct = new DirectRoutes(app, () => undefined);
  await app.init();
  servers = [
    createServer(app.getHttpAdapter().getInstance()),
    createServer((request, response) => direct.take(request, response) || response.writeHead(404).end('{}')),
  ];
  for (const server of servers) await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
});

afterAll(async () => {
  for (const server of servers) await new Promise((resolve) => server.close(resolve).closeAllConnections());
  await app.close();
});

test.each(ROUTES)('%s %s has the same scope and guards with and without Express', async (method, path) => {
  const cases = [
    [{}, 200],
    [{ scopes: 'read publish' }, 403],
    [{ run: 'other' }, path.includes('/runs/') ? 403 : 200],
    ...['app', 'controller', 'handler'].map((refuse) => [{ refuse }, 403]),
  ];
  for (const [given, status] of cases) {
    const headers = { scopes: 'cancel', run: 'a b', ...given };
    const [routed, direct] = await Promise.all(
      servers.map(async (server) => {
        const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`, { method, headers });
        return { given, status: response.status, body: await response.json() };
      }),
    );
    expect(routed).toMatchObject({ given, status });
    expect(direct).toEqual(routed);
  }
});
