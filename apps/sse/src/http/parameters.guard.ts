/** Holds each request's query to the parameters that its route declares with `@InQuery`. */
import type { IncomingMessage } from 'node:http';
import { Injectable, type CanActivate, type ExecutionContext } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { parametersOf, QUERY_NAMES } from '../api-docs/decorators.js';
import { checkParameters } from './parameters.js';

/** For a route where ignoring any parameter could do harm, or give figures that look right and are not. */
export const StrictQuery = Reflector.createDecorator<void, boolean>({ transform: () => true });

/** A guard, since the direct routes run those too. */
@Injectable()
export class ParametersGuard implements CanActivate {
  constructor(private readonly reflector: Reflector) {}

  canActivate(context: ExecutionContext): boolean {
    const { url = '', method } = context.switchToHttp().getRequest<IncomingMessage>();
    const start = url.indexOf('?');
    if (start === -1 || !this.reflector.get<string>('path', context.getClass()).startsWith('v1')) return true;
    const handler = context.getHandler();
    const route = {
      declared: parametersOf(handler),
      isStrict: this.reflector.get(StrictQuery, handler) ?? false,
      isRead: method === 'GET' || method === 'HEAD',
    };
    checkParameters(new URLSearchParams(url.slice(start)), route, QUERY_NAMES);
    return true;
  }
}
