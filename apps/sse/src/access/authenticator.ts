/** Recognises API keys, and issues and verifies tokens. */
import { hash, hkdfSync, randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { Injectable } from '@nestjs/common';
import { errors, jwtVerify, SignJWT } from 'jose';
import { LRUCache } from 'lru-cache';
import { RunfeedError } from '#libs/events';
import { Services } from '#libs/runtime';
import { headerOf, Query } from '../http/query.js';
import { TOKEN_SCOPES, type Credential, type Scope } from './credential.js';

export type Grant = Pick<Credential, 'scopes' | 'runIds' | 'labels'>;

interface Claims {
  jti: string;
  exp: number;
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

  constructor({ settings }: Services) {
    // Deployments that share an API key must not accept each other's tokens.
    const { namespace } = settings.naming;
    const purpose = namespace ? `tokens of ${namespace}` : 'tokens';
    for (const key of settings.apiKeys) {
      const id = idOf(key);
      this.keys.set(digest(key), { id, scopes: [...TOKEN_SCOPES, 'manage'] });
      this.signingKeys.set(id, derive(key, purpose, 32));
    }
    for (const key of settings.publishKeys) this.keys.set(digest(key), { id: idOf(key), scopes: ['publish'] });
  }

  async authenticate(request: IncomingMessage): Promise<Credential> {
    const inHeader = headerOf(request, 'authorization')?.replace(/^Bearer\s+/i, '') ?? headerOf(request, 'x-api-key');
    const secret = inHeader ?? new Query(request).text('token');
    if (!secret) throw unauthorized('Send "Authorization: Bearer <API key or token>", or a token as ?token=.');
    const key = this.keys.get(digest(secret));
    if (key && !inHeader)
      throw unauthorized('An API key must not be in a URL. Use a header, or a token from POST /v1/tokens.');
    if (key) return key;
    const token = this.verified.get(secret) ?? (await this.verify(secret));
    if (token.expiresAt! <= Date.now()) throw expired();
    return token;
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
      scopes: [...scopes],
      runs: runIds,
      labels,
    };
    const token = await new SignJWT({ ...claims })
      .setProtectedHeader({ alg: 'HS256', kid: issuer.id })
      .sign(this.signingKeys.get(issuer.id)!);
    return { token, expiresAt: new Date(claims.exp * 1000) };
  }

  private async verify(token: string): Promise<Credential> {
    try {
      const { payload } = await jwtVerify<Claims>(token, ({ kid = '' }) => this.signingKeyOf(kid), {
        algorithms: ['HS256'],
      });
      const credential = {
        id: payload.jti,
        scopes: payload.scopes,
        runIds: payload.runs,
        labels: payload.labels,
        expiresAt: payload.exp * 1000,
      };
      this.verified.set(token, credential);
      return credential;
    } catch (error) {
      throw error instanceof errors.JWTExpired ? expired() : unauthorized('The API key or token is not valid.');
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

function expired(): RunfeedError {
  return new RunfeedError('token_expired', 'The token has expired; get a new one from POST /v1/tokens.');
}
