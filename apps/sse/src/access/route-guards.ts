/** Runs a route's guards for a request that does not pass through Nest's router. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { ForbiddenException, type CanActivate, type INestApplication, type Type } from '@nestjs/common';
import { GUARDS_METADATA } from '@nestjs/common/constants.js';
import { ApplicationConfig } from '@nestjs/core';
import { GuardsConsumer } from '@nestjs/core/guards/index.js';
import type { Credential } from '../credentials/credential.js';
import type { GuardedRequest } from './access.guard.js';

/** Gives the credential of a request that every guard admits, and throws for any other. */
export type RouteGuards = (
  request: IncomingMessage,
  response: ServerResponse,
  params: GuardedRequest['params'],
) => Promise<Credential>;

/** The guards that Nest would run: the app's, the controller's, then the handler's. They see the handler's `@Needs`. */
export function guardsOf(
  app: INestApplication,
  controller: object,
  handler: (...args: never[]) => unknown,
): RouteGuards {
  const declared = [controller.constructor, handler].flatMap(
    (target): (CanActivate | Type<CanActivate>)[] => Reflect.getMetadata(GUARDS_METADATA, target) ?? [],
  );
  const guards = [
    ...app.get(ApplicationConfig).getGlobalGuards(),
    ...declared.map((guard) => (typeof guard === 'function' ? app.get(guard) : guard)),
  ];
  const consumer = new GuardsConsumer();
  return async (request, response, params) => {
    const guarded: GuardedRequest = Object.assign(request, { params });
    const admitted = await consumer.tryActivate(
      guards,
      [guarded, response],
      controller,
      handler as () => unknown,
      'http',
    );
    if (!admitted) throw new ForbiddenException();
    return guarded.credential!;
  };
}
