import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buildConnector } from 'undici';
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
