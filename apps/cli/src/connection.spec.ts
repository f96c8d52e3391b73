import { writeFileSync } from 'node:fs';
import { removeDirectory, temporaryDirectory } from '../../../test/support/servers.js';
import { connectionFile, connectionOptions } from './connection.js';

const env = { RUNFEED_DATA_DIR: temporaryDirectory() };
const recorded = { url: 'http://127.0.0.1:5000', apiKey: 'recorded' };
beforeAll(() => writeFileSync(connectionFile(env), JSON.stringify(recorded)));
afterAll(() => removeDirectory(env.RUNFEED_DATA_DIR));

test('flags beat the environment, which beats what `up` recorded', () => {
  const set = { ...env, RUNFEED_URL: 'http://env.test/', RUNFEED_API_KEY: 'new, old' };
  const flags = { url: 'http://flag.test', apiKey: 'flag' };
  expect(connectionOptions(flags, set)).toEqual(flags);
  expect(connectionOptions({}, set)).toEqual({ url: 'http://env.test', apiKey: 'new' });
  expect(connectionOptions({}, env)).toEqual(recorded);
});

test('--tenant beats RUNFEED_TENANT, and an empty one is refused', () => {
  const set = { ...env, RUNFEED_TENANT: 'acme' };
  expect(connectionOptions({}, set).tenant).toBe('acme');
  expect(connectionOptions({ tenant: 'globex' }, set).tenant).toBe('globex');
  expect(() => connectionOptions({ tenant: '' }, set)).toThrow("A tenant's id must be");
});

test('the recorded key goes to no other server', () => {
  expect(connectionOptions({ url: 'http://other.test' }, env).apiKey).toBeUndefined();
  expect(connectionOptions({ url: 'http://localhost:5000/' }, env).apiKey).toBe('recorded');
});
