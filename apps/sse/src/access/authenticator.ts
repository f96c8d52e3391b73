/** Recognises API keys, and issues and verifies tokens. */
import { hash, hkdfSync, randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { Injectable } from '@nestjs/common';
import { errors, jwtVerify, SignJWT } from 'jose';
import { LRUCache } from 'lru-cache';
import { checkTenant, DEFAULT_TENANT, RunfeedError } from '#libs/events';
import { Settings } from '#libs/runtime';
import { headerOf, Query } from '../http/query.js';
import { RateLimiter } from '../limits/rate-limiter.js';
import { TOKEN_SCOPES, type Credential, type Scope } from '../credentials/credential.js';
import { checkUnexpired, tokenExpired } from '../credentials/expiry.js';

/** This many seconds' worth of failed sign-ins may come at once. */
const FAILURE_BURST = 5;
/** A header, claims and an HS256 signature. Anything else is refused without being parsed. */
const TOKEN_SHAPE = /^[\w-]+\.[\w-]+\.[\w-]{43}$/;

const ROOT = { tenant: DEFAULT_TENANT, root: true };

export type Grant = Pick<Credential, 'scopes' | 'runIds' | 'labels'>;

type Fault = 'expired' | 'invalid';

interface Claims {
  jti: string;
  exp: number;
  tenant?: string;
  scopes: Scope[];
  runs?: readonly string[];
  labels?: Record<string, string>;
}

/** Knows API keys, and signs tokens with a secret derived from one: removing a key revokes the tokens it made. */
@Injectable()
export class Authenticator {
  /** By hash, so that a look-up's timing says nothing about a key. */
  private readonly keys = new Map<string, Credential>();
  private readonly signingKeys = new Map<string, Uint8Array>();
  private readonly verified = new LRUCache<string, Credential>({ max: 10_000 });
  /** By hash, and apart from the good ones, which a flood of bad ones must not push out. */
  private readonly refused = new LRUCache<string, Fault>({ max: 10_000 });
  private readonly failures: RateLimiter;

  constructor(settings: Settings) {
    this.failures = new RateLimiter(settings.failedSignInLimit, settings.failedSignInLimit * FAILURE_BURST);
    // Deployments that share an API key must not accept each other's tokens.
    const { namespace } = settings.naming;
    const purpose = namespace ? `tokens of ${namespace}` : 'tokens';
    for (const key of settings.apiKeys) {
      const id = idOf(key);
      this.keys.set(digest(key), { id, ...ROOT, role: 'full', scopes: [...TOKEN_SCOPES, 'manage'] });
      this.signingKeys.set(id, derive(key, purpose, 32));
    }
    for (const key of settings.publishKeys)
      this.keys.set(digest(key), { id: idOf(key), ...ROOT, role: 'publish', scopes: ['publish'] });
  }

  async authenticate(request: IncomingMessage): Promise<Credential> {
    const inHeader = headerOf(request, 'authorization')?.replace(/^Bearer\s+/i, '') ?? headerOf(request, 'x-api-key');
    const secret = inHeader ?? new Query(request).text('token');
    if (!secret) throw unauthorized('Send "Authorization: Bearer <API key or token>", or a token as ?token=.');
    const hashed = digest(secret);
    const key = this.keys.get(hashed);
    if (key && !inHeader)
      throw unauthorized('An API key must not be in a URL. Use a header, or a token from POST /v1/tokens.');
    const tenant = headerOf(request, 'runfeed-tenant');
    if (key) return tenant === undefined ? key : { ...key, tenant: checkTenant(tenant) };
    const token = this.verified.get(secret) ?? this.refused.get(hashed) ?? (await this.verify(secret));
    if (typeof token === 'string') {
      this.refused.set(hashed, token);
      throw token === 'expired' ? tokenExpired() : this.refusal(request);
    }
    checkUnexpired(token);
    return token;
  }

  /** Only a credential that proved wrong is counted and limited, so a good one at the same address always gets in. */
  private refusal({ socket }: IncomingMessage): RunfeedError {
    const message = 'The API key or token is not valid.';
    if (this.failures.take(socket.remoteAddress ?? '')) return unauthorized(message);
    const reason = 'Too many sign-ins from this address have failed (RUNFEED_FAILED_SIGN_IN_LIMIT).';
    return new RunfeedError('rate_limited', `${message} ${reason}`, { retry_after: 1 });
  }

  /** `issuer` must be a full API key. */
  async issue(
    issuer: Credential,
    { scopes, runIds, labels }: Grant,
    seconds: number,
  ): Promise<{ token: string; expiresAt: Date }> {
    const claims: Claims = {
      jti: randomUUID(),
      exp: Math.ceil(Date.now() / 1000 + seconds),
      tenant: issuer.tenant === DEFAULT_TENANT ? undefined : issuer.tenant,
      scopes: [...scopes],
      runs: runIds,
      labels,
    };
    const token = await new SignJWT({ ...claims })
      .setProtectedHeader({ alg: 'HS256', kid: issuer.id })
      .sign(this.signingKeys.get(issuer.id)!);
    return { token, expiresAt: new Date(claims.exp * 1000) };
  }

  private async verify(token: string): Promise<Credential | Fault> {
    if (!TOKEN_SHAPE.test(token)) return 'invalid';
    try {
      const { payload } = await jwtVerify<Claims>(token, ({ kid = '' }) => this.signingKeyOf(kid), {
        algorithms: ['HS256'],
      });
      const credential = {
        id: payload.jti,
        tenant: payload.tenant ?? DEFAULT_TENANT,
        scopes: payload.scopes,
        runIds: payload.runs,
        labels: payload.labels,
        expiresAt: payload.exp * 1000,
      };
      this.verified.set(token, credential);
      return credential;
    } catch (error) {
      return error instanceof errors.JWTExpired ? 'expired' : 'invalid';
    }
  }

  private signingKeyOf(id: string): Uint8Array {
    const key = this.signingKeys.get(id);
    if (!key) throw new Error('The key that signed this token is gone.');
    return key;
  }
}

function derive(key: string, purpose: string, bytes: number): Uint8Array {
  return new Uint8Array(hkdfSync('sha256', key, 'runfeed', purpose, bytes));
}

function idOf(key: string): string {
  return Buffer.from(derive(key, 'id', 6)).toString('base64url');
}

function digest(secret: string): string {
  return hash('sha256', secret, 'base64');
}

function unauthorized(message: string): RunfeedError {
  return new RunfeedError('unauthorized', message);
}
