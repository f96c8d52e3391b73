import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buildConnector } from 'undici';
import { refusal } from './address-guard.js';
import { describeFailure } from './failure-wording.js';
import { Sender } from './sender.js';

const HOOK = 'https://hook.test/';

test.each([
  ['HTTP 503', 'HTTP 503'],
  [refusal('db.internal (10.0.0.5)'), 'the host has no public address'],
  ['getaddrinfo ENOTFOUND none.internal', 'the host has no public address'],
  ['queryA ETIMEOUT slow.internal', 'the host has no public address'],
  ['the proxy opened no tunnel: connect ECONNREFUSED 10.0.0.9:3128', 'the connection failed'],
  ['connect EHOSTUNREACH 10.0.0.5:443 - Local (10.0.0.2:5123)', 'the connection failed'],
  ['connect ECONNREFUSED 10.0.0.5:443', 'the connection was refused'],
  ['something new at 10.0.0.5', 'the connection failed'],
])('a tenant is told of %s as: %s', (error, told) => expect(describeFailure(error, HOOK, false)).toBe(told));

test.each([
  ['connect ECONNREFUSED 10.0.0.5:443', 'the connection was refused (10.0.0.5:443)'],
  ['getaddrinfo ENOTFOUND hook.test', "DNS does not know the URL's host (hook.test)"],
  ['certificate has expired', 'the TLS certificate has expired'],
  ['self-signed certificate', 'the TLS certificate is self-signed'],
  ["Hostname/IP does not match certificate's altnames: Host: a.test.", 'the TLS certificate is for another host'],
  ['something new at 10.0.0.5', 'something new at 10.0.0.5'],
])('the root is told of %s as: %s', (error, told) => expect(describeFailure(error, HOOK, true)).toBe(told));

test('an https URL for an http receiver is named as the cause', async () => {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}/`;
  const sender = new Sender(buildConnector({}));
  const { error } = await sender.send(new URL(url), {}, Buffer.from('{}'), new AbortController().signal);
  await sender.close();
  server.close().closeAllConnections();
  expect(describeFailure(error!, url, true)).toBe('the receiver does not speak HTTPS; try http:// in the URL');
});
