import { CompactSign, decodeJwt, importJWK, SignJWT, UnsecuredJWT } from 'jose';
import { delta, newRunId, range, runPath } from '../support/api.js';
import { newKey, startIdentityProvider, type IdentityProvider } from '../support/identity-provider.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const ORG = 'https://example.com/claims/org';
const ANN = { sub: 'ann', [ORG]: 'default', profile: { id: 7 } };

let provider: IdentityProvider;
let stack: Stack;
beforeAll(async () => {
  provider = await startIdentityProvider([newKey(), newKey('rsa'), newKey('ed25519')]);
  const env = {
    ...provider.env,
    RUNFEED_JWT_LABELS: 'user=profile.id',
    RUNFEED_JWT_TENANT: ORG,
    RUNFEED_JWT_SCOPES: 'read,cancel',
    RUNFEED_CONNECTION_LIMIT: '2',
  };
  stack = await startStack({ apps: ['sse'], env });
});
afterAll(() => Promise.all([stack.stop(), provider.stop()]));

const whoami = (jwt: string) => stack.api.as(jwt).get('/v1/whoami');
const signedIn = async (claims = {}, options = {}) =>
  stack.api.as(await provider.issue({ ...ANN, ...claims }, options));

async function runOf(user: string, headers = {}, run = newRunId()) {
  await stack.api.request('PUT', runPath(run), { labels: { user } }, headers);
  await stack.api.publish(run, delta('Hello'), headers);
  return run;
}

test.each(['RS256', 'PS256', 'ES256', 'EdDSA'])('a JWT signed with %s is a token for its claims', async (alg) => {
  const jwt = await provider.issue(ANN, { alg });
  expect((await whoami(jwt)).body).toMatchObject({
    scopes: ['read', 'cancel'],
    labels: { user: '7' },
    expires_at: new Date(decodeJwt(jwt).exp! * 1000).toISOString(),
  });
});

test('a person reads their own runs, also with the JWT in a URL, and does nothing else', async () => {
  const [own, other, ann] = await Promise.all([runOf('7'), runOf('8'), signedIn()]);
  const reader = await stack.api.as(undefined).stream(own, `token=${ann.secret}`);
  await until(() => reader.raw.includes('Hello'));
  await reader.close();
  const refused = await Promise.all([
    ann.get(runPath(other)),
    ann.post(`${runPath(own)}/events`, delta('Hi')),
    ann.post('/v1/tokens', { run_id: other }),
    ann.get('/v1/webhooks'),
    ann.request('DELETE', runPath(own)),
  ]);
  expect(refused.map(({ status }) => status)).toEqual([403, 403, 403, 403, 403]);
});

test('a person acts in the tenant of their claim alone, and is recorded as the actor', async () => {
  const [acme, globex] = [{ 'runfeed-tenant': 'acme' }, { 'runfeed-tenant': 'globex' }];
  const [own, foreign, ann] = await Promise.all([runOf('7', acme), runOf('7', globex), signedIn({ [ORG]: 'acme' })]);
  expect((await ann.get(runPath(foreign))).status).toBe(403);
  expect((await ann.get(runPath(foreign), globex)).status).toBe(403);
  await ann.post(`${runPath(own)}/cancel`, {});
  expect((await ann.history(own)).at(-1)).toMatchObject({ type: 'run.cancelled', data: { actor: 'ann' } });
});

test("a managed key's token works beside the provider's JWTs", async () => {
  const { key } = (await stack.api.post('/v1/keys', { tenant: 'acme', role: 'full' })).body;
  const { token } = (await stack.api.as(key).post('/v1/tokens', { run_id: 'r' })).body;
  expect((await whoami(token)).body).toMatchObject({ tenant: 'acme' });
});

test("the provider's clock may be a little ahead", async () => {
  const jwt = await provider.issue({ ...ANN, nbf: Math.floor(Date.now() / 1000) + 30 });
  expect((await whoami(jwt)).status).toBe(200);
});

test('a 64-bit number keeps its digits', async () => {
  const [key] = provider.keys;
  const claims = JSON.stringify(decodeJwt(await provider.issue(ANN))).replace('"id":7', '"id":9007199254740993');
  const jwt = await new CompactSign(new Uint8Array(Buffer.from(claims)))
    .setProtectedHeader({ alg: 'ES256', kid: key.kid })
    .sign(await importJWK(key, 'ES256'));
  expect((await whoami(jwt)).body.labels).toEqual({ user: '9007199254740993' });
});

test.each([
  ['another audience', {}, { audience: 'https://other.example.com' }, '"aud"'],
  ['another issuer', { iss: 'https://other.example.com' }, {}, '"iss"'],
  ['HS256', {}, { alg: 'HS256' }, 'not valid'],
  ['HS512', {}, { alg: 'HS512' }, '"alg"'],
  ['no expiry', { exp: null }, {}, '"exp"'],
  ['a start in the future', { nbf: 2 ** 32 }, {}, '"nbf"'],
  ['no tenant', { [ORG]: null }, {}, ORG],
  ['a tenant that is no name', { [ORG]: 'a\x1fb' }, {}, "tenant's id"],
  ['no label', { profile: {} }, {}, '"profile.id"'],
  ['an empty label', { profile: { id: '' } }, {}, '"profile.id"'],
  ['a list for a label', { profile: { id: [7] } }, {}, '"profile.id"'],
])('a JWT with %s is refused', async (_, claims, options, cause) => {
  const { body } = await whoami(await provider.issue({ ...ANN, ...claims }, options));
  expect(body).toMatchObject({ status: 401, code: 'unauthorized', detail: expect.stringContaining(cause) });
});

test("a JWT that is unsigned, or signed with another's key, is refused", async () => {
  const claims = decodeJwt(await provider.issue(ANN));
  const stranger = await importJWK(newKey(), 'ES256');
  const signed = (kid: string) => new SignJWT(claims).setProtectedHeader({ alg: 'ES256', kid }).sign(stranger);
  for (const jwt of [new UnsecuredJWT(claims).encode(), await signed(provider.keys[0].kid), await signed('other')]) {
    expect((await whoami(jwt)).status).toBe(401);
  }
});

test("a person's JWTs share one limit", async () => {
  const run = await runOf('7');
  const open = async (sub: string) => (await signedIn({ sub })).stream(run);
  const readers = [await open('cy'), await open('cy'), await open('cy'), await open('di')];
  expect(readers.map(({ response }) => response.status)).toEqual([200, 200, 429, 200]);
  await Promise.all(readers.map((reader) => reader.close()));
});

test('a stream ends when its JWT expires', async () => {
  const run = await runOf('7');
  const ann = await signedIn({}, { ttl: 3 });
  const reader = await ann.stream(run);
  expect(reader.response.status).toBe(200);
  await until(() => reader.closed, 'the stream to end');
  expect((await ann.get('/v1/whoami')).body.code).toBe('token_expired');
});

test('a new key works at once, and a withdrawn one stops working', async () => {
  const [old] = provider.keys;
  const before = await provider.issue(ANN);
  provider.useKeys([newKey(), old]);
  expect((await whoami(await provider.issue(ANN))).status).toBe(200);
  expect((await whoami(before)).status).toBe(200);
  const unnamed = new SignJWT(decodeJwt(before)).setProtectedHeader({ alg: 'ES256' });
  expect((await whoami(await unnamed.sign(await importJWK(old, 'ES256')))).status).toBe(200);

  provider.useKeys([newKey()]);
  expect((await whoami(await provider.issue(ANN))).status).toBe(200);
  expect((await whoami(before)).status).toBe(401);
});

test('while the provider is down, known keys work and unknown ones get 503', async () => {
  const known = await provider.issue(ANN);
  provider.useKeys([newKey(), ...provider.keys]);
  const unknown = await provider.issue(ANN);
  await provider.stop();
  const refused = await whoami(unknown);
  expect([refused.status, refused.headers.get('retry-after')]).toEqual([503, '1']);
  expect((await whoami(known)).status).toBe(200);
  await stack.sse.process.waitForOutput(/cannot get keys from RUNFEED_JWKS_URL/);

  await provider.start();
  const answers = await Promise.all(range(1, 5).map(() => whoami(unknown)));
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 200, 200]);
});
