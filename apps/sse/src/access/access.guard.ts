import type { IncomingMessage } from 'node:http';
import { createParamDecorator, Injectable, type CanActivate, type ExecutionContext } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { checkRunId } from '#libs/events';
import { Services } from '#libs/runtime';
import { CredentialLimits } from '../limits/credential-limits.js';
import { Authenticator } from './authenticator.js';
import { authorizeRun, checkScope, type Credential, type Scope } from './credential.js';

type GuardedRequest = IncomingMessage & { params: { runId?: string }; credential?: Credential };

/** The scope a route needs, on its `:runId` if it has one. `any` takes every valid credential. */
export const Needs = Reflector.createDecorator<Scope | 'any'>();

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
    const needs = this.reflector.get(Needs, context.getHandler()) ?? 'manage';
    request.credential = await this.admit(request, needs, request.params.runId);
    return true;
  }

  async admit(request: IncomingMessage, needs: Scope | 'any', runId: string | undefined): Promise<Credential> {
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
