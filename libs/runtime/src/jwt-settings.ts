// This module reads the settings for signing in with an identity provider's JWTs.
import { isName, LIMITS } from '#libs/events';
import type { Environment } from './environment.js';
import { StartupError } from './startup-error.js';

const REQUIRED = ['RUNFEED_JWKS_URL', 'RUNFEED_JWT_ISSUER', 'RUNFEED_JWT_AUDIENCE'];
const OPTIONAL = ['RUNFEED_JWT_LABELS', 'RUNFEED_JWT_TENANT', 'RUNFEED_JWT_SCOPES'];
const SCOPES = ['read', 'publish', 'cancel', 'answer', 'edit'] as const;

export interface JwtSettings {
  jwksUrl: string;
  issuer: string;
  /** A JWT must be for one of them. */
  audiences: string[];
  /** For each label, the claim that gives its value. */
  labelClaims: Record<string, string> | undefined;
  tenantClaim: string | undefined;
  scopes: (typeof SCOPES)[number][];
}

export function jwtSettings(env: Environment): JwtSettings | undefined {
  const given = [...REQUIRED, ...OPTIONAL].find((name) => env.text(name));
  if (!given) return undefined;
  const missing = REQUIRED.filter((name) => !env.list(name)?.length);
  if (missing.length > 0) throw new StartupError(`${given} is set, so ${missing.join(' and ')} must be set too.`);
  const settings: JwtSettings = {
    jwksUrl: jwksUrl(env, 'RUNFEED_JWKS_URL'),
    issuer: env.text('RUNFEED_JWT_ISSUER')!,
    audiences: env.list('RUNFEED_JWT_AUDIENCE')!,
    labelClaims: labelClaims(env, 'RUNFEED_JWT_LABELS'),
    tenantClaim: env.text('RUNFEED_JWT_TENANT'),
    scopes: scopes(env, 'RUNFEED_JWT_SCOPES'),
  };
  if (!settings.labelClaims || !settings.scopes.includes('publish')) return settings;
  throw new StartupError(
    'RUNFEED_JWT_SCOPES must not have "publish" while RUNFEED_JWT_LABELS is set: a token for labels cannot publish.',
  );
}

function jwksUrl(env: Environment, name: string): string {
  const text = env.text(name)!;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password) return text;
  throw new StartupError(`${name} must be an https:// or http:// URL without a user or password.`);
}

function labelClaims(env: Environment, name: string): Record<string, string> | undefined {
  const items = env.list(name);
  if (!items) return undefined;
  const refuse = (): never =>
    env.refuse(name, `1 to ${LIMITS.labels} different labels, each with its claim, such as user=sub,team=team_id`);
  const claims = new Map<string, string>();
  for (const item of items) {
    // Only the first "=" divides, since a claim's name may be a URL.
    const [, label, claim] = /^([^=]*?)\s*=\s*(.+)$/.exec(item) ?? [];
    if (!isName(label) || !claim || claims.has(label)) return refuse();
    claims.set(label, claim);
  }
  return claims.size > 0 && claims.size <= LIMITS.labels ? Object.fromEntries(claims) : refuse();
}

function scopes(env: Environment, name: string): JwtSettings['scopes'] {
  const items = env.list(name) ?? ['read'];
  const known = SCOPES.filter((scope) => items.includes(scope));
  if (known.length > 0 && known.length === new Set(items).size) return known;
  return env.refuse(name, `a comma-separated list of any of ${SCOPES.join(', ')} (only a key may manage)`);
}
