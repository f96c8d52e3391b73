/** Checks each request's credential against the scope that its route needs. */
import type { IncomingMessage } from 'node:http';
import {
  applyDecorators,
  createParamDecorator,
  Injectable,
  type CanActivate,
  type ExecutionContext,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { ApiSecurity, type SecuritySchemeObject } from '@nestjs/swagger';
import { checkRunId } from '#libs/events';
import { Services } from '#libs/runtime';
import { CredentialLimits } from '../limits/credential-limits.js';
import { Authenticator } from './authenticator.js';
import { authorizeRun, checkScope, type Credential, type Scope } from './credential.js';

type GuardedRequest = IncomingMessage & { params: { runId?: string }; credential?: Credential };

type NeededScope = Scope | 'any';

const NeededScopeOf = Reflector.createDecorator<NeededScope>();
/** What a route under /v1 needs if it does not say. */
export const DEFAULT_SCOPE = 'manage';

export const SECURITY_SCHEMES: Record<string, SecuritySchemeObject> = {
  bearer: { type: 'http', scheme: 'bearer', description: 'An API key or a token. No token has the scope `manage`.' },
  apiKey: { type: 'apiKey', in: 'header', name: 'X-API-Key', description: 'The same, in another header.' },
  token: { type: 'apiKey', in: 'query', name: 'token', description: 'A token, never a key. For `EventSource`.' },
};

/** The ways to show a scope, as OpenAPI lists them. */
export function securityOf(scope: NeededScope): Record<string, string[]>[] {
  const schemes = Object.keys(SECURITY_SCHEMES).filter((scheme) => scheme !== 'token' || scope !== 'manage');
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
    private readonly limits: CredentialLimits,
    private readonly reflector: Reflector,
    private readonly services: Services,
  ) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    if (!this.reflector.get<string>('path', context.getClass()).startsWith('v1')) return true;
    const request = context.switchToHttp().getRequest<GuardedRequest>();
    const needs = this.reflector.get(NeededScopeOf, context.getHandler()) ?? DEFAULT_SCOPE;
    request.credential = await this.admit(request, needs, request.params.runId);
    return true;
  }

  async admit(request: IncomingMessage, needs: NeededScope, runId: string | undefined): Promise<Credential> {
    const credential = await this.authenticator.authenticate(request);
    this.limits.admit(credential);
    if (needs === 'any') return credential;
    checkScope(credential, needs);
    if (runId !== undefined) {
      const head = credential.labels && (await this.services.runReader.history.head(checkRunId(runId)));
      authorizeRun(credential, needs, runId, head?.state);
    }
    return credential;
  }
}
