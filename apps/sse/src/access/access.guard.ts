import type { IncomingMessage } from 'node:http';
import { createParamDecorator, Injectable, type CanActivate, type ExecutionContext } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { Authenticator } from './authenticator.js';
import { authorize, type Credential, type Scope } from './credential.js';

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
    private readonly reflector: Reflector,
  ) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    if (!this.reflector.get<string>('path', context.getClass()).startsWith('v1')) return true;
    const request = context.switchToHttp().getRequest<GuardedRequest>();
    const credential = await this.authenticator.authenticate(request);
    const needs = this.reflector.get(Needs, context.getHandler()) ?? 'manage';
    if (needs !== 'any') authorize(credential, needs, request.params.runId);
    request.credential = credential;
    return true;
  }
}
