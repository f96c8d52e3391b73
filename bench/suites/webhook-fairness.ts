// This suite measures how much dead and hanging endpoints delay a healthy one that is owed the same events.
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import pLimit from 'p-limit';
import { freePort, until } from '../../test/support/servers.js';
import type { Measurements } from '../measure.js';
import { startRunfeed } from '../systems/runfeed.js';
import type { Scope } from '../systems/system.js';
import type { Suite } from './suite.js';
import { lightLoad, received, startReceiver } from './webhooks.js';

/** Accepts connections and never answers. */
async function startHangingServer(scope: Scope): Promise<string> {
  const sockets = new Set<Socket>();
  const server = createServer((socket) => {
    sockets.add(socket);
    socket
      .on('error', () => undefined)
      .on('close', () => sockets.delete(socket))
      .resume();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  scope.defer(async () => {
    for (const socket of sockets) socket.destroy();
    await once(server.close(), 'close');
  });
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

async function healthyBeside(scope: Scope, dead: number, hanging: number): Promise<Measurements> {
  const healthyUrl = await startReceiver(scope);
  const hangingUrl = await startHangingServer(scope);
  const { api, database } = await startRunfeed(scope);
  // The port is opened and closed again, after every server here has taken its own.
  const deadUrl = `http://127.0.0.1:${await freePort()}`;
  const urls = [healthyUrl, ...Array<string>(dead).fill(deadUrl), ...Array<string>(hanging).fill(hangingUrl)];
  await pLimit(8).map(urls, async (url) => {
    const { status, text } = await api.post('/v1/webhooks', { url });
    if (status !== 201) throw new Error(`An endpoint was refused: ${text}`);
  });
  await api.publish('warm_up', { type: 'progress', data: {} });
  await received(healthyUrl, 1);
  const failing = 'SELECT FROM runfeed.webhook_endpoints WHERE failure_streak > 0';
  await until(async () => (await database.query(failing)).rows.length >= dead, 'a failure of each dead endpoint');
  return lightLoad(api, healthyUrl);
}

export const WEBHOOK_FAIRNESS: Suite = {
  title: 'A healthy endpoint at 20 events a second: alone, and beside 100 hanging and 1,000 dead ones that failed once',
  subjects: { alone: (scope) => healthyBeside(scope, 0, 0), beside: (scope) => healthyBeside(scope, 1_000, 100) },
  targets: [
    {
      what: 'p99 beside − 2 × p99 alone, in ms',
      value: (of) => of('beside', 'p99 ms') - 2 * of('alone', 'p99 ms'),
      atMost: 100,
    },
  ],
};
