// This module checks the settings for JWTs, and the identity provider that they name.
import { createRemoteJWKSet } from 'jose';
import { messageOf, type Finding } from '#libs/events';
import type { JwtSettings } from '../jwt-settings.js';

const LOOPBACK = /^(localhost|\[::1\]|127(\.\d+){3})$/;

/** What the settings allow that is seldom meant. */
export function reviewJwtSettings({ jwksUrl, labelClaims, tenantClaim, scopes }: JwtSettings): Finding[] {
  const findings: Finding[] = [];
  if (!labelClaims) {
    const runs = tenantClaim ? 'every run of their tenant' : 'every run of the default tenant';
    findings.push({
      severity: 'warning',
      check: 'jwt-labels',
      problem: `RUNFEED_JWT_LABELS is not set, so everyone who signs in has these scopes on ${runs}: ${scopes.join(', ')}.`,
      remedy: 'To keep people to their own runs, label each run with its user and set RUNFEED_JWT_LABELS=user=sub.',
    });
  }
  const { protocol, hostname } = new URL(jwksUrl);
  if (protocol === 'http:' && !LOOPBACK.test(hostname)) {
    findings.push({
      severity: 'warning',
      check: 'jwks-url',
      problem: 'RUNFEED_JWKS_URL does not use TLS, so whoever can alter that traffic can sign in as anybody.',
      remedy: 'Use an https:// URL.',
    });
  }
  return findings;
}

/** Only a warning, since keys and tokens work without the provider. */
export async function diagnoseProvider({ jwksUrl }: JwtSettings): Promise<Finding[]> {
  const keys = createRemoteJWKSet(new URL(jwksUrl));
  let problem = 'RUNFEED_JWKS_URL lists no keys. The provider may be signing with a shared secret, which is refused.';
  try {
    await keys.reload();
    if (keys.jwks()?.keys.length) return [];
  } catch (error) {
    problem = `Cannot get keys from RUNFEED_JWKS_URL: ${messageOf((error as Error).cause ?? error)}.`;
  }
  const remedy = 'Set it to the "jwks_uri" in the provider\'s /.well-known/openid-configuration.';
  return [{ severity: 'warning', check: 'jwks', problem, remedy }];
}
