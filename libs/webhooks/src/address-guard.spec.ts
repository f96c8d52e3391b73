import { isIP } from 'node:net';
import { AddressGuard } from './address-guard.js';
import { checkEndpointUrl } from './endpoint-url.js';
import { guardedConnector } from './guarded-connector.js';

const guard = new AddressGuard([]);

test.each(
  `0.0.0.0 127.0.0.1 10.0.0.1 172.16.0.1 192.168.0.1 169.254.0.1 100.64.0.1 198.18.0.1 224.0.0.1 255.255.255.255
   :: ::1 fe80::1 fe80::1%eth0 fd00::1 ff02::1 ::ffff:10.0.0.1 ::a00:1 64:ff9b::a00:1 64:ff9b:1::808:808
   2002:a00:1:: 2001::1 nonsense`.split(/\s+/),
)('%s is refused', (address) => expect(guard.allows(address)).toBe(false));

test.each(['8.8.8.8', '2606:4700::1', '::ffff:8.8.8.8', '64:ff9b::808:808', '2002:808:808::'])(
  '%s is public',
  (address) => expect(guard.allows(address)).toBe(true),
);

test('an allowed range admits its own addresses only', () => {
  const lenient = new AddressGuard(['10.1.0.0/16', '::1/128']);
  const addresses = ['10.1.2.3', '::ffff:10.1.2.3', '::1', '10.2.0.1', '127.0.0.1'];
  expect(addresses.filter((address) => lenient.allows(address))).toEqual(addresses.slice(0, 3));
});

test.each(['localhost', 'a.localhost.', '2130706433', '0x7f.1', '[::ffff:127.0.0.1]'])(
  'a URL on %s is refused at registration',
  (host) => expect(() => checkEndpointUrl(`http://${host}/`, guard)).toThrow('RUNFEED_WEBHOOK_ALLOW_CIDRS'),
);

/** A connector on a stub network, which opens no socket and records where it would have. */
function stubbed(...answers: string[][]) {
  const dialled: unknown[] = [];
  const connector = guardedConnector(guard, {
    resolve: async () => answers.shift()!.map((address) => ({ address, family: isIP(address) })),
    connector:
      (lookup) =>
      ({ hostname }, callback) =>
        lookup(hostname, { all: true }, (error, addresses) => {
          if (!error) dialled.push(addresses);
          callback(error ?? new Error('dialled'), null);
        }),
  });
  const connect = (hostname: string) =>
    new Promise((resolve) => connector({ hostname, protocol: 'https:', port: '' }, (error) => resolve(error?.message)));
  return { connect, dialled };
}

test('each connection uses only the allowed addresses of its own look-up', async () => {
  const { connect, dialled } = stubbed(['10.0.0.1', '8.8.8.8'], ['127.0.0.1']);
  expect(await connect('hook.test')).toBe('dialled');
  expect(await connect('hook.test')).toMatch('hook.test (127.0.0.1) is not a public address');
  expect(await connect('[::1]')).toMatch('::1 is not a public address');
  expect(dialled).toEqual([[{ address: '8.8.8.8', family: 4 }]]);
});
