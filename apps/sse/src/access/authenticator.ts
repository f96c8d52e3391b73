/** Turns the secret in a request into a credential, in the tenant that the request acts in. */
import type { IncomingMessage } from 'node:http';
import { Injectable } from '@nestjs/common';
import { checkTenant, DEFAULT_TENANT, hasCode, RunfeedError } from '#libs/events';
import { Settings, TenantDirectory } from '#libs/runtime';
import { headerOf, Query } from '../http/query.js';
import { RateLimiter } from '../limits/rate-limiter.js';
import { checkTenantAccess, type Credential } from '../credentials/credential.js';
import { checkUnexpired } from '../credentials/expiry.js';
import { JwtVerifier } from './jwt-verifier.js';
import { ManagedKeys } from './managed-keys.js';
import { RootKeys } from './root-keys.js';
import { secretInHeader } from './secrets.js';
import { isOfManagedKey, Tokens } from './tokens.js';

/** This many seconds' worth of failed sign-ins may come at once. */
const FAILURE_BURST = 5;

@Injectable()
export class Authenticator {
  private readonly failures: RateLimiter;

  constructor(
    settings: Settings,
    private readonly directory: TenantDirectory,
    private readonly rootKeys: RootKeys,
    private readonly managedKeys: ManagedKeys,
    private readonly tokens: Tokens,
    private readonly jwts: JwtVerifier,
  ) {
    this.failures = new RateLimiter(settings.failedSignInLimit, settings.failedSignInLimit * FAILURE_BURST);
  }

  async authenticate(request: IncomingMessage): Promise<Credential> {
    const inHeader = secretInHeader(request);
    const secret = inHeader ?? new Query(request).text('token');
    if (!secret) throw unauthorized('Send "Authorization: Bearer <API key or token>", or a token as ?token=.');
    const found = this.rootKeys.find(secret) ?? (await this.find(request, secret));
    if (!found) throw this.refusal(request);
    if (found.role && !inHeader)
      throw unauthorized('An API key must not be in a URL. Use a header, or a token from POST /v1/tokens.');
    const named = tenantInHeader(request);
    if (found.root) return named === undefined ? found : { ...found, tenant: named };
    const credential = this.revokedWithTenant(found);
    checkUnexpired(credential);
    if (named !== undefined) checkTenantAccess(credential, named);
    return credential;
  }

  private async find(request: IncomingMessage, secret: string): Promise<Credential | undefined> {
    if (this.jwts.handles(secret) && !isOfManagedKey(secret)) {
      return this.jwts.verify(secret).catch((error: unknown) => {
        throw hasCode(error, 'unauthorized') ? this.refusal(request, error.message) : error;
      });
    }
    return (await this.managedKeys.find(secret)) ?? this.tokens.find(secret);
  }

  /** Deleting a tenant revokes its keys, and this does the same for a credential that depends on none of them. */
  private revokedWithTenant(credential: Credential): Credential {
    const { tenant, revocation } = credential;
    if (revocation || tenant === DEFAULT_TENANT) return credential;
    const isRevoked = (): boolean => this.directory.get(tenant)?.erasing === true;
    return { ...credential, revocation: { isRevoked, changes: this.directory } };
  }

  /** Only a credential that proved wrong is counted and limited, so a good one at the same address always gets in. */
  private refusal({ socket }: IncomingMessage, message = 'The API key or token is not valid.'): RunfeedError {
    if (this.failures.take(socket.remoteAddress ?? '')) return unauthorized(message);
    const reason = 'Too many sign-ins from this address have failed (RUNFEED_FAILED_SIGN_IN_LIMIT).';
    return new RunfeedError('rate_limited', `${message} ${reason}`, { retry_after: 1 });
  }
}

export function tenantInHeader(request: IncomingMessage): string | undefined {
  const tenant = headerOf(request, 'runfeed-tenant');
  return tenant === undefined ? undefined : checkTenant(tenant);
}

function unauthorized(message: string): RunfeedError {
  return new RunfeedError('unauthorized', message);
}
