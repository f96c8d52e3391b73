// A real OpenID provider on loopback, which issues JWT access tokens with the claims that a test asks for.
import { createSecretKey, generateKeyPairSync, randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import Provider from 'oidc-provider';
import { freePort } from './servers.js';

export const AUDIENCE = 'https://feed.example.com';
const CLIENT = { client_id: 'app', client_secret: 'app-secret', grant_types: ['client_credentials'] };

const PAIRS = {
  rsa: () => generateKeyPairSync('rsa', { modulusLength: 2048 }),
  ec: () => generateKeyPairSync('ec', { namedCurve: 'P-256' }),
  ed25519: () => generateKeyPairSync('ed25519'),
};

export function newKey(type: keyof typeof PAIRS = 'ec') {
  return { ...PAIRS[type]().privateKey.export({ format: 'jwk' }), kid: randomUUID() };
}

export type SigningKey = ReturnType<typeof newKey>;
export type IdentityProvider = Awaited<ReturnType<typeof startIdentityProvider>>;

/** The first key must be of the type `ec`. */
export async function startIdentityProvider(keys = [newKey()]) {
  const port = await freePort();
  const issuer = `http://127.0.0.1:${port}`;
  let handle = handlerOf(issuer, keys);
  const server = createServer((request, response) => {
    handle(request, response.setHeader('connection', 'close'));
  });
  const provider = {
    keys,
    env: { RUNFEED_JWKS_URL: `${issuer}/jwks`, RUNFEED_JWT_ISSUER: issuer, RUNFEED_JWT_AUDIENCE: AUDIENCE },
    /** Publishes these keys, and signs with the first that suits the algorithm. */
    useKeys(next: SigningKey[]) {
      handle = handlerOf(issuer, (provider.keys = next));
    },
    /** A claim that is null is left out. */
    async issue(claims: object = {}, { alg = 'ES256', audience = AUDIENCE, ttl = 600 } = {}): Promise<string> {
      const response = await fetch(`${issuer}/token`, {
        method: 'POST',
        headers: {
          authorization: `Basic ${btoa(`${CLIENT.client_id}:${CLIENT.client_secret}`)}`,
          wanted: JSON.stringify({ claims, alg, ttl }),
        },
        body: new URLSearchParams({ grant_type: 'client_credentials', resource: audience }),
      });
      if (!response.ok) throw new Error(await response.text());
      return (await response.json()).access_token;
    },
    start: () => once(server.listen(port, '127.0.0.1'), 'listening'),
    stop: () => new Promise((resolve) => server.close(resolve).closeAllConnections()),
  };
  await provider.start();
  return provider;
}

function handlerOf(issuer: string, keys: SigningKey[]) {
  const wanted = (context) => JSON.parse(context.get('wanted'));
  const getResourceServerInfo = (context, audience) => {
    const { alg } = wanted(context);
    const key =
      alg === 'HS256' ? createSecretKey(randomBytes(32)) : alg === 'HS512' && createSecretKey(randomBytes(64));
    return { scope: '', audience, accessTokenFormat: 'jwt', jwt: { sign: { alg, ...(key && { key }) } } };
  };
  const addClaims = (context, _token, { payload }) => {
    for (const [name, value] of Object.entries(wanted(context).claims)) payload[name] = value ?? undefined;
  };
  return new Provider(issuer, {
    jwks: { keys },
    clients: [{ ...CLIENT, redirect_uris: [], response_types: [], id_token_signed_response_alg: 'ES256' }],
    cookies: { keys: ['unused'] },
    // Clients are given above, and JWTs are not stored.
    adapter: class {},
    ttl: { ClientCredentials: (context) => wanted(context).ttl },
    formats: { customizers: { jwt: addClaims } },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: { getResourceServerInfo },
    },
  }).callback();
}
