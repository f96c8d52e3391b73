import { generateKeyPairSync } from 'node:crypto';
import { jest } from '@jest/globals';
import { ProviderKeys } from './provider-keys.js';

const KEY = { ...generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey.export({ format: 'jwk' }), kid: 'a' };
const named = (kid: string) => ({ alg: 'ES256', kid });

let answer: () => Response;
let keys: ProviderKeys;
const start = () => (keys = new ProviderKeys('http://127.0.0.1/jwks', { warn: () => undefined } as never));

beforeEach(() => {
  jest.useFakeTimers();
  answer = () => Response.json({ keys: [KEY] });
  jest.spyOn(globalThis, 'fetch').mockImplementation(async () => answer());
});
afterEach(() => {
  keys.close();
  jest.useRealTimers();
  jest.restoreAllMocks();
});

test('a key that is withdrawn is dropped within a minute, though nobody names a new one', async () => {
  await start().find(named('a'));
  answer = () => Response.json({ keys: [] });
  await jest.advanceTimersByTimeAsync(61_000);
  await expect(keys.find(named('a'))).rejects.toMatchObject({ code: 'ERR_JWKS_NO_MATCHING_KEY' });
});

test.each([
  ['an error', () => new Response('', { status: 500 })],
  ['a web page', () => new Response('<html>')],
])('keys outlast an hour in which the provider answers with %s', async (_, failure) => {
  await start().find(named('a'));
  answer = failure;
  await jest.advanceTimersByTimeAsync(3_601_000);
  expect(await keys.find(named('a'))).toMatchObject({ type: 'public' });
  await expect(keys.find(named('b'))).rejects.toMatchObject({ code: 'unavailable' });
});

test('a provider that was down from the start is asked again', async () => {
  const working = answer;
  answer = () => new Response('', { status: 502 });
  await expect(start().find(named('a'))).rejects.toMatchObject({ code: 'unavailable' });
  answer = working;
  await jest.advanceTimersByTimeAsync(1_000);
  expect(await keys.find(named('a'))).toMatchObject({ type: 'public' });
});

test('many unknown keys cost the provider one request', async () => {
  await start().find(named('a'));
  await jest.advanceTimersByTimeAsync(1_000);
  await Promise.allSettled(Array.from({ length: 100 }, (_, i) => keys.find(named(`unknown ${i}`))));
  expect(fetch).toHaveBeenCalledTimes(2);
});
