/** Issues and verifies Runfeed's own tokens. */
import { randomUUID, type KeyObject } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { decodeProtectedHeader, errors, jwtVerify, SignJWT, type ProtectedHeaderParameters } from 'jose';
import { LRUCache } from 'lru-cache';
import { DEFAULT_TENANT } from '#libs/events';
import type { Credential, Scope } from '../credentials/credential.js';
import { credentialRevoked, tokenExpired } from '../credentials/expiry.js';
import { signingKeyOf, verifyingKeyOf } from './key-material.js';
import { ManagedKeys } from './managed-keys.js';
import { RootKeys } from './root-keys.js';
import { digest } from './secrets.js';

/** A header, claims and an HS256 or Ed25519 signature. Anything else is refused without being parsed. */
const TOKEN_SHAPE = /^[\w-]+\.[\w-]+\.(?:[\w-]{43}|[\w-]{86})$/;
const OF_ROOT_KEY = { alg: 'HS256' };
/** The type tells it from a JWT of the app's identity provider. */
const OF_MANAGED_KEY = { alg: 'EdDSA', typ: 'runfeed+jwt' };

export type Grant = Pick<Credential, 'scopes' | 'runIds' | 'labels' | 'actor'>;

type Fault = 'expired' | 'invalid';

interface Claims {
  jti: string;
  exp: number;
  sub?: string;
  tenant?: string;
  scopes: Scope[];
  runs?: readonly string[];
  labels?: Record<string, string>;
}

@Injectable()
export class Tokens {
  private readonly verified = new LRUCache<string, Credential>({ max: 10_000 });
  /** By hash, and apart from the good ones, which a flood of bad ones must not push out. */
  private readonly refused = new LRUCache<string, Fault>({ max: 10_000 });

  constructor(
    private readonly rootKeys: RootKeys,
    private readonly managedKeys: ManagedKeys,
  ) {}

  /** `issuer` must be the credential of the full API key `key`. A token does not outlive its key. */
  async issue(
    issuer: Credential,
    key: string,
    { scopes, runIds, labels, actor }: Grant,
    seconds: number,
  ): Promise<{ token: string; expiresAt: number }> {
    const claims: Claims = {
      jti: randomUUID(),
      exp: Math.min(Math.ceil(Date.now() / 1000 + seconds), Math.floor((issuer.expiresAt ?? Infinity) / 1000)),
      sub: actor,
      tenant: issuer.tenant === DEFAULT_TENANT ? undefined : issuer.tenant,
      scopes: [...scopes],
      runs: runIds,
      labels,
    };
    return { token: await this.sign(new SignJWT({ ...claims }), issuer, key), expiresAt: claims.exp * 1000 };
  }

  /** Nothing for what is no token of this deployment. Throws `token_expired`, or `unavailable` if it cannot tell. */
  async find(secret: string): Promise<Credential | undefined> {
    const found = this.verified.get(secret) ?? this.refused.get(digest(secret)) ?? (await this.verifyOnce(secret));
    if (found === 'expired') throw tokenExpired();
    return found === 'invalid' ? undefined : found;
  }

  private async sign(jwt: SignJWT, issuer: Credential, key: string): Promise<string> {
    if (issuer.root) {
      const kid = this.rootKeys.tokenSecretId(issuer);
      return jwt.setProtectedHeader({ ...OF_ROOT_KEY, kid }).sign(this.rootKeys.tokenSecret(kid)!);
    }
    const stored = await this.managedKeys.byId(issuer.id);
    if (!stored) throw credentialRevoked();
    return jwt.setProtectedHeader({ ...OF_MANAGED_KEY, kid: stored.id }).sign(signingKeyOf(key, stored.token_salt));
  }

  private async verifyOnce(token: string): Promise<Credential | Fault> {
    const result = await this.verify(token);
    if (typeof result === 'string') this.refused.set(digest(token), result);
    else this.verified.set(token, result);
    return result;
  }

  private async verify(token: string): Promise<Credential | Fault> {
    const { kid = '', typ } = headerIn(token);
    if (typ !== OF_MANAGED_KEY.typ) {
      const secret = this.rootKeys.tokenSecret(kid);
      return secret ? verifyWith(token, secret, OF_ROOT_KEY.alg) : 'invalid';
    }
    const key = await this.managedKeys.byId(kid);
    if (key?.role !== 'full') return 'invalid';
    const result = await verifyWith(token, verifyingKeyOf(key), OF_MANAGED_KEY.alg);
    if (typeof result === 'string') return result;
    return { ...result, tenant: key.tenant, revocation: this.managedKeys.revocationOf(key) };
  }
}

/** Such a token has the shape of a provider's JWT. */
export function isOfManagedKey(token: string): boolean {
  return headerIn(token).typ === OF_MANAGED_KEY.typ;
}

function headerIn(token: string): ProtectedHeaderParameters {
  try {
    return TOKEN_SHAPE.test(token) ? decodeProtectedHeader(token) : {};
  } catch {
    return {};
  }
}

async function verifyWith(token: string, key: Uint8Array | KeyObject, algorithm: string): Promise<Credential | Fault> {
  try {
    const { payload } = await jwtVerify<Claims>(token, key, { algorithms: [algorithm] });
    return {
      id: payload.jti,
      tenant: payload.tenant ?? DEFAULT_TENANT,
      actor: payload.sub,
      scopes: payload.scopes,
      runIds: payload.runs,
      labels: payload.labels,
      expiresAt: payload.exp * 1000,
    };
  } catch (error) {
    return error instanceof errors.JWTExpired ? 'expired' : 'invalid';
  }
}
