/** Answers a failed request with an RFC 9457 problem. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Catch, HttpException, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { messageOf, RunfeedError } from '#libs/events';
import { Logger } from '#libs/runtime';
import { invalidRequest, sendProblem } from './respond.js';

/** Turns whatever a route throws into a problem document. */
@Catch()
export class ProblemFilter implements ExceptionFilter {
  constructor(private readonly logger: Logger) {}

  catch(error: unknown, host: ArgumentsHost): void {
    const http = host.switchToHttp();
    this.answer(error, http.getRequest(), http.getResponse());
  }

  answer(error: unknown, request: IncomingMessage, response: ServerResponse): void {
    sendProblem(request, response, this.explain(error, request));
  }

  explain(error: unknown, request: IncomingMessage): RunfeedError {
    if (error instanceof RunfeedError) return error;
    // The query is left out everywhere: it may hold a token.
    const route = `${request.method} ${request.url?.split('?')[0]}`;
    const status = error instanceof HttpException ? error.getStatus() : error instanceof URIError ? 400 : 500;
    if (status === 404) return new RunfeedError('not_found', `There is no route ${route}.`);
    if (status === 400) return invalidRequest(`The path is not properly percent-encoded: ${messageOf(error)}.`);
    this.logger.error({ err: error, route }, 'a request failed');
    return new RunfeedError('internal', 'The request failed; the server log has the cause.');
  }
}
