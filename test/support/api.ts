/* eslint-disable @typescript-eslint/no-explicit-any -- tests read responses loosely */
import { randomUUID } from 'node:crypto';
import { createParser, type EventSourceMessage } from 'eventsource-parser';
import { until } from './servers.js';

type Headers = Record<string, string>;

export const newRunId = () => `run_${randomUUID()}`;
export const runPath = (runId: string) => `/v1/runs/${encodeURIComponent(runId)}`;
export const delta = (text: string, extra = {}) => ({ type: 'text.delta', data: { text }, ...extra });
export const range = (first: number, last: number) => Array.from({ length: last - first + 1 }, (_, i) => first + i);
export const sequencesOf = (events: any[]) => events.flatMap((e) => range(e.first_sequence ?? e.sequence, e.sequence));
export const textOf = (events: any[]) => events.flatMap((e) => (e.type === 'text.delta' ? [e.data.text] : [])).join('');

/** The HTTP API as a user calls it. */
export class Api {
  constructor(
    readonly url: string,
    readonly secret: string | undefined,
    readonly tenant?: string,
  ) {}

  as(secret: string | undefined) {
    return new Api(this.url, secret);
  }

  /** The same credential, naming a tenant in each request. */
  in(tenant: string) {
    return new Api(this.url, this.secret, tenant);
  }

  fetch(path: string, init: Omit<RequestInit, 'headers'> & { headers?: Headers } = {}) {
    const headers = {
      ...(this.secret && { authorization: `Bearer ${this.secret}` }),
      ...(this.tenant && { 'runfeed-tenant': this.tenant }),
      ...init.headers,
    };
    return fetch(this.url + path, { ...init, headers });
  }

  /** A string or Buffer is sent as it is; anything else as JSON. */
  async request(method: string, path: string, body?: unknown, headers: Headers = {}) {
    const response = await this.fetch(path, {
      method,
      headers: { 'content-type': 'application/json', ...headers },
      body: typeof body === 'string' || body instanceof Uint8Array ? (body as any) : JSON.stringify(body),
    });
    const text = await response.text();
    const json: any = /json/.test(response.headers.get('content-type') ?? '') ? JSON.parse(text) : undefined;
    return { status: response.status, headers: response.headers, text, body: json };
  }

  get(path: string, headers?: Headers) {
    return this.request('GET', path, undefined, headers);
  }

  post(path: string, body?: unknown, headers?: Headers) {
    return this.request('POST', path, body, headers);
  }

  /** Publishes, and throws unless that succeeds. */
  async publish(runId: string, events: unknown, headers?: Headers, query = '') {
    return succeeded(await this.post(`${runPath(runId)}/events${query}`, events, headers));
  }

  async run(runId: string) {
    return succeeded(await this.get(runPath(runId)));
  }

  async token(grant: object): Promise<string> {
    return succeeded(await this.post('/v1/tokens', grant)).token;
  }

  /** Every page. By default each delta comes as it was published. */
  async history(runId: string, query = 'coalesce=0'): Promise<any[]> {
    const events = [];
    for (let after = 0; after !== null;) {
      const page = succeeded(await this.get(`${runPath(runId)}/events?after=${after}&${query}`));
      events.push(...page.data);
      after = page.next_after;
    }
    return events;
  }

  stream(runId: string, query = '', headers?: Headers) {
    return this.open(`${runPath(runId)}/stream?${query}`, headers);
  }

  /** Resolves when the response's headers have come. */
  async open(path: string, headers?: Headers) {
    const abort = new AbortController();
    return new SseReader(await this.fetch(path, { headers, signal: abort.signal }), abort);
  }
}

export class SseReader {
  readonly frames: EventSourceMessage[] = [];
  /** Everything received. */
  raw = '';
  closed = false;
  /** Resolves with the events when the stream closes, for whatever reason. */
  readonly done: Promise<any[]>;

  constructor(
    readonly response: Response,
    private readonly abort: AbortController,
  ) {
    this.done = this.read();
  }

  get events(): any[] {
    return this.frames.filter(({ data }) => data !== '[DONE]').map(({ data }) => JSON.parse(data));
  }

  async waitFor(count: number) {
    await until(() => this.frames.length >= count, `${count} frames`);
    return this.events;
  }

  close() {
    this.abort.abort();
    return this.done;
  }

  private async read() {
    const parser = createParser({ onEvent: (frame) => this.frames.push(frame) });
    try {
      for await (const text of this.response.body?.pipeThrough(new TextDecoderStream()) ?? []) {
        this.raw += text;
        parser.feed(text);
      }
    } catch {
      // Cut off, by the test or by a killed server.
    }
    this.closed = true;
    return this.events;
  }
}

function succeeded({ status, text, body }: { status: number; text: string; body: any }) {
  if (status >= 300) throw new Error(`${status} ${text}`);
  return body;
}
