/** Checks each request's credential against the scope that its route needs. */
import type { ServerResponse } from 'node:http';
import {
  applyDecorators,
  createParamDecorator,
  Injectable,
  type CanActivate,
  type ExecutionContext,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { ApiSecurity, type SecuritySchemeObject } from '@nestjs/swagger';
import { hasCode } from '#libs/events';
import { RunReader } from '#libs/reader';
import { RequestLimits, type PastRate } from '../limits/request-limits.js';
import { Authenticator } from './authenticator.js';
import {
  authorizeRun,
  checkRoot,
  checkScope,
  checkStatsAccess,
  TOKEN_SCOPES,
  keyFor,
  type Credential,
  type Scope,
  type SignedInRequest,
} from '../credentials/credential.js';

export type GuardedRequest = SignedInRequest & { params: { runId?: string } };

/** `root` takes a full key from the settings, and `stats` a full or a read key. */
type NeededScope = Scope | 'any' | 'root' | 'stats';

const NeededScopeOf = Reflector.createDecorator<NeededScope>();
/** Marks a run's stream. It checks a token's labels before each page, so it may open while they cannot be read. */
export const FollowsRun = Reflector.createDecorator<void, boolean>({ transform: () => true });
/** How many milliseconds such a stream waits for the labels before it goes on to open. */
const LABELS_TIMEOUT = 1_000;
/** For a route that is not simply refused past its tenant's `requests_per_second`. */
export const WhenPastRate = Reflector.createDecorator<PastRate>();
/** What a route under /v1 needs if it does not say. */
export const DEFAULT_SCOPE = 'manage';

export const SECURITY_SCHEMES: Record<string, SecuritySchemeObject> = {
  bearer: {
    type: 'http',
    scheme: 'bearer',
    description:
      'An API key or a token. `manage` takes a full key, `root` one from the settings, and `stats` a full or a read key.',
  },
  apiKey: { type: 'apiKey', in: 'header', name: 'X-API-Key', description: 'The same, in another header.' },
  token: { type: 'apiKey', in: 'query', name: 'token', description: 'A token, never a key. For `EventSource`.' },
};

/** The ways to show a scope, as OpenAPI lists them. */
export function securityOf(scope: NeededScope): Record<string, string[]>[] {
  const takesToken = ['any', ...TOKEN_SCOPES].includes(scope);
  const schemes = Object.keys(SECURITY_SCHEMES).filter((scheme) => scheme !== 'token' || takesToken);
  return schemes.map((scheme) => ({ [scheme]: scope === 'any' ? [] : [scope] }));
}

/** Enforces and documents the scope a route needs, on its `:runId` if it has one. `any` takes every valid credential. */
export function Needs(scope: NeededScope): MethodDecorator {
  return applyDecorators(NeededScopeOf(scope), ...securityOf(scope).map((requirement) => ApiSecurity(requirement)));
}

export const CredentialOf = createParamDecorator(
  (_, context) => context.switchToHttp().getRequest<GuardedRequest>().credential,
);

/** Guards everything under /v1. A route that does not say what it needs takes a full API key. */
@Injectable()
export class AccessGuard implements CanActivate {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly limits: RequestLimits,
    private readonly reflector: Reflector,
    private readonly runReader: RunReader,
  ) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    if (!this.reflector.get<string>('path', context.getClass()).startsWith('v1')) return true;
    const request = context.switchToHttp().getRequest<GuardedRequest>();
    const needs = this.reflector.get(NeededScopeOf, context.getHandler()) ?? DEFAULT_SCOPE;
    // Deleting is never refused, and no more is the change that would raise a limit.
    const isSpared = request.method === 'DELETE' || needs === 'root';
    const pastRate = isSpared ? 'admit' : (this.reflector.get(WhenPastRate, context.getHandler()) ?? 'refuse');
    const response = context.switchToHttp().getResponse<ServerResponse>();
    const credential = await this.limits.admit(await this.authenticator.authenticate(request), pastRate, response);
    request.credential = credential;
    if (needs === 'root') checkRoot(credential);
    else if (needs === 'stats') checkStatsAccess(credential);
    else if (needs !== 'any') await this.authorize(context, credential, needs);
    return true;
  }

  private async authorize(context: ExecutionContext, credential: Credential, needs: Scope): Promise<void> {
    checkScope(credential, needs);
    const { runId } = context.switchToHttp().getRequest<GuardedRequest>().params;
    if (runId === undefined) return;
    if (!credential.labels) authorizeRun(credential, needs, runId);
    else if (this.reflector.get(FollowsRun, context.getHandler()))
      await unlessUnavailable(this.authorizeByLabels(credential, needs, runId));
    else await this.authorizeByLabels(credential, needs, runId);
  }

  async authorizeByLabels(credential: Credential, scope: Scope, runId: string): Promise<void> {
    const head = await this.runReader.history.head(keyFor(credential, runId));
    authorizeRun(credential, scope, runId, head?.state);
  }
}

async function unlessUnavailable(check: Promise<void>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  try {
    await Promise.race([check, new Promise((resolve) => (timer = setTimeout(resolve, LABELS_TIMEOUT)))]);
  } catch (error) {
    if (!hasCode(error, 'unavailable')) throw error;
  } finally {
    clearTimeout(timer);
  }
}
