// This module calls the HTTP API with node:http. Unlike `fetch`, that can wait without keeping the process alive,
// and leaves a path as it is.
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import type { Readable } from 'node:stream';
import { urlToHttpOptions } from 'node:url';
import type { JsonObject, RunfeedError } from '#libs/events';
import { parseAnswer, problemOf } from './problem.js';
import { checkServer, connectionError, SILENCE, type ApiRequest } from './request.js';

/** No fewer than a feed's batcher has requests in flight. */
const MAX_SOCKETS = 12;

/** A body that is a stream is sent as it arrives. */
export type NodeApiRequest = ApiRequest<string | Readable>;

/** Every failure is a RunfeedError. */
export class Api {
  private readonly base: URL;
  /** Worked out once: given a URL, node:http does that for every request. */
  private readonly address: http.RequestOptions;
  private readonly pathPrefix: string;
  private readonly headers: Record<string, string>;
  private readonly client: typeof http | typeof https;
  private readonly agent: http.Agent;
  private readonly backgroundAgent: http.Agent;
  private closed = false;

  constructor(url: string, credential: string | undefined, tenant?: string) {
    this.base = checkServer(url, credential);
    this.headers = {
      ...(credential && { authorization: `Bearer ${credential}` }),
      ...(tenant && { 'runfeed-tenant': tenant }),
    };
    const { hostname, port, auth } = urlToHttpOptions(this.base);
    this.address = { hostname, port, auth };
    this.pathPrefix = this.base.pathname.replace(/\/+$/, '');
    this.client = this.base.protocol === 'https:' ? https : http;
    this.agent = new this.client.Agent({ keepAlive: true, maxSockets: MAX_SOCKETS });
    this.backgroundAgent = new this.client.Agent({ keepAlive: true });
  }

  /** Resolves with a 2xx response, whose body the caller must read. */
  async open(request: NodeApiRequest): Promise<IncomingMessage> {
    try {
      const response = await this.send(request);
      if (response.statusCode! < 300) return response;
      const { statusCode = 500, statusMessage = '', headers } = response;
      const head = { status: statusCode, statusText: statusMessage, headers };
      throw problemOf(this.base.origin, head, await textOf(response));
    } catch (error) {
      throw this.failure(error);
    }
  }

  async text(request: NodeApiRequest): Promise<string> {
    const response = await this.open(request);
    try {
      if (!request.onText) return await textOf(response);
      for await (const piece of response.setEncoding('utf8')) request.onText(piece as string);
      return '';
    } catch (error) {
      throw this.failure(error);
    }
  }

  async json<Answer = JsonObject>(request: NodeApiRequest): Promise<Answer> {
    return parseAnswer(this.base.origin, await this.text(request)) as Answer;
  }

  /** Whatever went wrong on the connection, as a temporary error that names the server. */
  failure(cause: unknown): RunfeedError {
    return connectionError(this.base.origin, cause);
  }

  close(): void {
    this.closed = true;
    for (const waiting of Object.values(this.agent.requests)) waiting?.forEach((request) => request.destroy());
    this.agent.destroy();
    this.backgroundAgent.destroy();
  }

  private send({
    method = 'GET',
    path,
    headers,
    body,
    silence = SILENCE,
    signal,
    background,
  }: NodeApiRequest): Promise<IncomingMessage> {
    return new Promise((resolve, reject) => {
      if (this.closed) throw new Error('the connection is closed');
      const request = this.client.request({
        ...this.address,
        method,
        path: this.pathPrefix + path,
        headers: { ...this.headers, ...headers },
        agent: background ? this.backgroundAgent : this.agent,
        signal,
        timeout: silence,
      });
      if (background) request.on('socket', (socket) => socket.unref());
      request.on('response', resolve).on('error', reject);
      request.on('timeout', () => request.destroy(new Error(`no answer for ${silence / 1000} seconds`)));
      if (typeof body !== 'object') return void request.end(body);
      // A server drops a connection that stays without headers while the source is silent.
      request.flushHeaders();
      body.on('error', (error) => request.destroy(error)).pipe(request);
    });
  }
}

/** By events, since iterating over a response costs more than the rest of a small request. */
function textOf(response: IncomingMessage): Promise<string> {
  return new Promise((resolve, reject) => {
    let text = '';
    response.setEncoding('utf8');
    response.on('data', (piece: string) => (text += piece));
    response.on('end', () => resolve(text)).on('error', reject);
  });
}
