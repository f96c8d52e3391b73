import { reviewJwtSettings } from './checks/sign-in.js';
import { Environment } from './environment.js';
import { jwtSettings } from './jwt-settings.js';

const PROVIDER = {
  RUNFEED_JWKS_URL: 'https://id.example.com/jwks',
  RUNFEED_JWT_ISSUER: 'https://id.example.com/',
  RUNFEED_JWT_AUDIENCE: 'feed',
};
const read = (variables: object) => jwtSettings(new Environment({ ...PROVIDER, ...variables }));

test('without its settings there is no sign-in, and one alone is refused', () => {
  expect(jwtSettings(new Environment({ RUNFEED_JWKS_URL: ' ' }))).toBeUndefined();
  expect(() => jwtSettings(new Environment({ RUNFEED_JWT_TENANT: 'org' }))).toThrow(/RUNFEED_JWKS_URL and .* too/);
});

test("a claim's name may be a URL", () => {
  expect(read({ RUNFEED_JWT_LABELS: 'user = sub, team=https://example.com/claim?name=team' })).toMatchObject({
    labelClaims: { user: 'sub', team: 'https://example.com/claim?name=team' },
    scopes: ['read'],
  });
});

test.each([
  [{ RUNFEED_JWT_AUDIENCE: ',' }, /RUNFEED_JWT_AUDIENCE must be set too/],
  [{ RUNFEED_JWKS_URL: 'id.example.com/jwks' }, /RUNFEED_JWKS_URL must be/],
  [{ RUNFEED_JWT_LABELS: 'sub' }, /RUNFEED_JWT_LABELS must be .* user=sub/],
  [{ RUNFEED_JWT_LABELS: ',' }, /RUNFEED_JWT_LABELS must be/],
  [{ RUNFEED_JWT_LABELS: 'user=sub,user=email' }, /RUNFEED_JWT_LABELS must be/],
  [{ RUNFEED_JWT_SCOPES: 'read,manage' }, /only a key may manage/],
  [{ RUNFEED_JWT_SCOPES: 'publish', RUNFEED_JWT_LABELS: 'user=sub' }, /cannot publish/],
])('%j is refused', (variables, message) => {
  expect(() => read(variables)).toThrow(message);
});

test.each([
  [{ RUNFEED_JWT_LABELS: 'user=sub' }, []],
  [{}, ['jwt-labels']],
  [{ RUNFEED_JWT_TENANT: 'org' }, ['jwt-labels']],
  [{ RUNFEED_JWT_LABELS: 'user=sub', RUNFEED_JWKS_URL: 'http://id.example.com/jwks' }, ['jwks-url']],
  [{ RUNFEED_JWT_LABELS: 'user=sub', RUNFEED_JWKS_URL: 'http://[::1]:8080/jwks' }, []],
])('%j warns of %j', (variables, checks) => {
  expect(reviewJwtSettings(read(variables)!).map(({ check }) => check)).toEqual(checks);
});
