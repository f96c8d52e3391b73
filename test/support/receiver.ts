/* eslint-disable @typescript-eslint/no-explicit-any -- tests read events loosely */
import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import type { Api } from './api.js';
import { until } from './servers.js';

export interface Arrival {
  /** The `webhook-id`. */
  id: string;
  path: string;
  headers: IncomingHttpHeaders;
  body: string;
  event: any;
  verified: boolean;
  /** Whether the request is still neither answered nor cut off. */
  open: boolean;
}

/** Gives the status to answer with, or nothing to leave the response to the test. */
type Respond = (arrival: Arrival, response: ServerResponse) => number | void | Promise<number | void>;

/** A webhook endpoint on loopback. It answers 401 to a request that does not verify. */
export class Receiver {
  readonly arrivals: Arrival[] = [];
  url = '';
  /** Of the endpoint, once registered. */
  id = '';
  secret = '';
  private readonly server = createServer(async (request, response) => {
    const body = (await buffer(request).catch(() => undefined))?.toString();
    if (body === undefined) return;
    const { headers, url: path = '' } = request;
    const verified = this.verifies(body, headers);
    const event = JSON.parse(body);
    const arrival = { id: String(headers['webhook-id']), path, headers, body, event, verified, open: true };
    response.once('close', () => (arrival.open = false));
    this.arrivals.push(arrival);
    const status = verified ? await this.respond(arrival, response) : 401;
    if (status) response.writeHead(status).end();
  });

  private constructor(public respond: Respond) {}

  static async start(respond: Respond = () => 204) {
    const receiver = new Receiver(respond);
    await once(receiver.server.listen(0, '127.0.0.1'), 'listening');
    receiver.url = `http://127.0.0.1:${(receiver.server.address() as AddressInfo).port}/hook`;
    return receiver;
  }

  async register(api: Api, options: object = {}) {
    const { status, text, body } = await api.post('/v1/webhooks', { url: this.url, ...options });
    if (status !== 201) throw new Error(`${status} ${text}`);
    ({ id: this.id, secret: this.secret } = body);
    return this;
  }

  /** The first verified arrival of each event, in order of arrival. */
  events(runId?: string): any[] {
    const first = new Map(this.arrivals.filter(({ verified }) => verified).map(({ id, event }) => [id, event]));
    return [...first.values()].flat().filter((event) => runId === undefined || event.run_id === runId);
  }

  async waitFor(count: number, runId?: string) {
    await until(() => this.events(runId).length >= count, `${count} webhook events`);
    return this.events(runId);
  }

  async close() {
    const closed = once(this.server.close(), 'close');
    this.server.closeAllConnections();
    await closed;
  }

  private verifies(body: string, headers: IncomingHttpHeaders) {
    try {
      new Webhook(this.secret).verify(body, headers as Record<string, string>);
      return true;
    } catch {
      return false;
    }
  }
}
