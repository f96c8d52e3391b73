import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { isObject, messageOf, RunfeedError, type JsonObject } from '#libs/events';
import { parseObject, problemOf } from './problem.js';

/** Longer than the server waits for its log, so that its own explanation arrives first. */
const SILENCE = 15_000;
const MAX_SOCKETS = 64;

export interface ApiRequest {
  method?: string;
  path: string;
  headers?: Record<string, string>;
  /** A stream is sent as it arrives. */
  body?: string | Readable;
  /** Milliseconds without a byte either way after which the request fails; 0 for no limit. */
  silence?: number;
  signal?: AbortSignal;
  /** For a long wait: it takes none of the sockets that other requests share, and does not keep the process alive. */
  background?: boolean;
}

/** Dots are escaped too, since `.` and `..` are run ids like any other. */
export function runPath(runId: string): string {
  return `/v1/runs/${encodeURIComponent(runId).replace(/^\.\.?$/, (dots) => '%2E'.repeat(dots.length))}`;
}

/** The HTTP API from Node, on node:http because fetch rewrites paths. Every failure is a RunfeedError. */
export class Api {
  private readonly base: URL;
  private readonly client: typeof http | typeof https;
  private readonly agent: http.Agent;
  private readonly backgroundAgent: http.Agent;
  private closed = false;

  constructor(
    url: string,
    private readonly credential: string | undefined,
  ) {
    if (!/^https?:\/\//i.test(url) || !URL.canParse(url)) {
      throw new RunfeedError('invalid_request', "The server's URL must look like http://127.0.0.1:4280.");
    }
    if (credential && /[^ -~]/.test(credential)) {
      throw new RunfeedError('unauthorized', 'The API key holds a line break or another character that no key has.');
    }
    this.base = new URL(url);
    this.client = this.base.protocol === 'https:' ? https : http;
    this.agent = new this.client.Agent({ keepAlive: true, maxSockets: MAX_SOCKETS });
    this.backgroundAgent = new this.client.Agent({ keepAlive: true });
  }

  /** Resolves with a 2xx response, whose body the caller must read. */
  async open(request: ApiRequest): Promise<IncomingMessage> {
    try {
      const response = await this.send(request);
      if (response.statusCode! < 300) return response;
      throw problemOf(this.base.origin, response, await text(response));
    } catch (error) {
      throw this.failure(error);
    }
  }

  async text(request: ApiRequest): Promise<string> {
    return text(await this.open(request)).catch((error: unknown) => Promise.reject(this.failure(error)));
  }

  async json<Answer = JsonObject>(request: ApiRequest): Promise<Answer> {
    const answer = parseObject(await this.text(request));
    if (isObject(answer)) return answer as Answer;
    throw new RunfeedError('invalid_request', `${this.base.origin} does not answer like a Runfeed server.`);
  }

  /** Whatever went wrong on the connection, as a temporary error that names the server. */
  failure(cause: unknown): RunfeedError {
    if (cause instanceof RunfeedError) return cause;
    const message = `Cannot reach Runfeed at ${this.base.origin}: ${messageOf(cause).trim()}.`;
    return new RunfeedError('unavailable', message, {}, { cause });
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
  }: ApiRequest): Promise<IncomingMessage> {
    return new Promise((resolve, reject) => {
      if (this.closed) throw new Error('the connection is closed');
      const request = this.client.request(this.base, {
        method,
        path: this.base.pathname.replace(/\/+$/, '') + path,
        headers: { ...(this.credential && { authorization: `Bearer ${this.credential}` }), ...headers },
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
