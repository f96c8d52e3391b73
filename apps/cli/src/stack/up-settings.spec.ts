import { removeDirectory, temporaryDirectory } from '../../../../test/support/servers.js';
import { upSettings } from './up-settings.js';

const directory = temporaryDirectory();
const NATS_URL = 'nats://nats.test';
const DATABASE_URL = 'postgres://postgres.test/runfeed';
const LOOPBACK = ['127.0.0.0/8', '::1/128'];
afterAll(() => removeDirectory(directory));

test.each([
  [{}, LOOPBACK],
  [{ HOST: 'localhost' }, LOOPBACK],
  [{ HOST: '0.0.0.0' }, []],
  [{ HOST: '127.example.test' }, []],
  [{ NATS_URL }, []],
  [{ DATABASE_URL }, []],
  [{ RUNFEED_WEBHOOK_ALLOW_CIDRS: 'none' }, []],
])('with %j webhooks may also reach %j', (env, ranges) => {
  expect(upSettings(env, directory).webhookAllowCidrs).toEqual(ranges);
});

test('a new API key leaves the encryption key of the embedded database as it was', () => {
  const generated = upSettings({}, directory);
  const given = upSettings({ RUNFEED_API_KEY: 'mine' }, directory);
  expect(given.apiKeys).toEqual(['mine']);
  expect(given.encryptionKeys).toEqual(generated.encryptionKeys);
});

test('with nothing embedded the API key is required', () => {
  expect(() => upSettings({ NATS_URL, DATABASE_URL }, directory)).toThrow('RUNFEED_API_KEY must be set');
});
