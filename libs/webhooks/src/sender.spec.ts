import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buildConnector } from 'undici';
import { AddressGuard } from './address-guard.js';
import { guardedConnector } from './guarded-connector.js';
import { Sender } from './sender.js';

const server = createServer((request, response) => {
  if (request.url === '/endless') response.write(Buffer.alloc(1024 * 1024));
});
beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening'));
afterAll(() => void server.close().closeAllConnections());

async function send(path: string, timeout: number) {
  const sender = new Sender(buildConnector({}), timeout);
  const url = new URL(`http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`);
  return sender.send(url, {}, Buffer.from('{}'), new AbortController().signal).finally(() => sender.close());
}

test('silence is a failure', async () => {
  expect(await send('/silent', 50)).toMatchObject({ status: undefined, error: 'no response in 0.05 s' });
});

test('an endless response is cut off, and its status counts', async () => {
  expect(await send('/endless', 3_600_000)).toMatchObject({ status: 200, error: undefined });
});

test('a name that does not resolve is a failed attempt like any other', async () => {
  const resolve = () => Promise.reject(new Error('getaddrinfo ENOTFOUND hook.test'));
  const sender = new Sender(
    guardedConnector(new AddressGuard([]), {
      resolve,
      connector: (lookup) => (options, done) => lookup(options.hostname, { all: true }, (error) => done(error!, null)),
    }),
  );
  const outcome = await sender.send(new URL('https://hook.test/'), {}, Buffer.from('{}'), new AbortController().signal);
  expect(outcome).toMatchObject({ status: undefined, error: 'getaddrinfo ENOTFOUND hook.test' });
  await sender.close();
});
