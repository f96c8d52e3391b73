/** Turns a JWT from the app's identity provider into a credential. */
import { hash } from 'node:crypto';
import { Inject, Injectable, type OnModuleDestroy } from '@nestjs/common';
import { errors, jwtVerify, type JWTVerifyOptions, type JWTVerifyResult } from 'jose';
import {
  checkLabels,
  checkTenant,
  DEFAULT_TENANT,
  hasCode,
  isObject,
  messageOf,
  parseJson,
  RunfeedError,
} from '#libs/events';
import { Logger, Settings, type JwtSettings } from '#libs/runtime';
import type { Credential } from '../credentials/credential.js';
import { checkUnexpired, tokenExpired } from '../credentials/expiry.js';
import { ProviderKeys } from './provider-keys.js';

/** None with a shared secret, since the provider's keys are public. */
const ALGORITHMS = 'RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519'.split(' ');
/** Those all give a longer signature than the 43 characters of a root key's token. */
const JWT_SHAPE = /^[\w-]+\.[\w-]+\.[\w-]{44,}$/;
/** Seconds by which the provider's clock may be ahead, for `nbf`. Expiry is exact. */
const CLOCK_TOLERANCE = 60;

type Claims = Record<string, unknown>;

@Injectable()
export class JwtVerifier implements OnModuleDestroy {
  private readonly provider: { settings: JwtSettings; keys: ProviderKeys } | undefined;

  constructor(@Inject(Settings) { jwt }: Pick<Settings, 'jwt'>, logger: Logger) {
    this.provider = jwt && { settings: jwt, keys: new ProviderKeys(jwt.jwksUrl, logger) };
  }

  /** Whether JWTs are set up, and this could be one. */
  handles(secret: string): boolean {
    return this.provider !== undefined && JWT_SHAPE.test(secret);
  }

  /** For what it `handles`. Throws `unauthorized` with the cause, `token_expired` or `unavailable`. */
  async verify(jwt: string): Promise<Credential> {
    const { settings, keys } = this.provider!;
    let credential: Credential;
    try {
      const { payload } = await verifyWith(keys, jwt, {
        algorithms: ALGORITHMS,
        issuer: settings.issuer,
        audience: settings.audiences,
        requiredClaims: ['exp'],
        clockTolerance: CLOCK_TOLERANCE,
      });
      credential = { ...personOf(exactClaims(jwt), settings), scopes: settings.scopes, expiresAt: payload.exp! * 1000 };
    } catch (error) {
      if (hasCode(error, 'unavailable')) throw error;
      if (error instanceof errors.JWTExpired) throw tokenExpired();
      throw new RunfeedError('unauthorized', `The JWT is not valid: ${messageOf(error).replace(/\.$/, '')}.`);
    }
    checkUnexpired(credential);
    return credential;
  }

  onModuleDestroy(): void {
    this.provider?.keys.close();
  }
}

async function verifyWith(keys: ProviderKeys, jwt: string, options: JWTVerifyOptions): Promise<JWTVerifyResult> {
  try {
    return await jwtVerify(jwt, (header) => keys.find(header), options);
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    // The JWT does not say which key signed it.
    for await (const key of error) {
      try {
        return await jwtVerify(jwt, key, options);
      } catch (failure) {
        if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

/** jose rounds a 64-bit id, which would make two people one. */
function exactClaims(jwt: string): Claims {
  return parseJson(Buffer.from(jwt.split('.')[1]!, 'base64url').toString()) as Claims;
}

function personOf(
  claims: Claims,
  { tenantClaim, labelClaims }: JwtSettings,
): Pick<Credential, 'id' | 'tenant' | 'actor' | 'labels'> {
  const tenant = tenantClaim ? checkTenant(requiredClaim(claims, tenantClaim)) : DEFAULT_TENANT;
  const values =
    labelClaims && Object.entries(labelClaims).map(([name, claim]) => [name, requiredClaim(claims, claim)]);
  const labels = values && checkLabels(Object.fromEntries(values));
  const actor = textOf(claims.sub);
  // The same for all of a person's JWTs, so that a new one brings no new allowance.
  const id = `jwt_${hash('sha256', JSON.stringify([tenant, actor ?? labels]), 'base64url').slice(0, 22)}`;
  return { id, tenant, actor, labels };
}

function requiredClaim(claims: Claims, name: string): string {
  const text = textOf(claimAt(claims, name));
  if (text === undefined) throw new Error(`its "${name}" claim is missing, empty, or neither text nor a number`);
  return text;
}

/** A name is tried whole, since it may be a URL, and then as a path such as `org.id`. */
function claimAt(claims: unknown, name: string): unknown {
  if (!isObject(claims)) return undefined;
  if (Object.hasOwn(claims, name)) return claims[name];
  const dot = name.lastIndexOf('.');
  return dot === -1 ? undefined : claimAt(claimAt(claims, name.slice(0, dot)), name.slice(dot + 1));
}

function textOf(claim: unknown): string | undefined {
  if (claim == null || typeof claim === 'boolean' || isObject(claim) || Array.isArray(claim)) return undefined;
  return String(claim) || undefined;
}
