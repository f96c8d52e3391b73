// A loopback stand-in for all four vendors. The same request always gets the same bytes, and the model's name chooses them:
// with `gzip` they are compressed, with `overloaded` every other request gets 529, and `flood` is a very long stream.
// The model calls a tool until the request holds two of its results, each of which starts with "High tide".
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createTlsServer, type ServerOptions } from 'node:https';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { constants, createGzip, gzipSync } from 'node:zlib';
import { asVendorSends } from '../support/streams.js';
import { ANSWER_IN } from './answers.js';

export const FLOOD_BYTES = 64 * 2 ** 20;
const PORTS = ['Brest', 'Oban'];
const ROUTES = {
  anthropic: /^\/v1\/messages(\?|$)/,
  'openai-chat': /^\/v1\/chat\/completions$/,
  'openai-responses': /^\/v1\/responses$/,
  gemini: /^\/v1(?:beta)?\/models\/([^:]+):(streamG|g)enerateContent/,
  ollama: /^\/api\/chat$/,
};

function answerTo(model: string, turn: number) {
  const id = `${model}-${turn}`;
  const tool = PORTS[turn] && { id: `call_${id}`, name: `tides_${model}`, input: { port: PORTS[turn] } };
  return { id, model, pieces: [`Answer ${turn} `, `of ${model}: `, 'marée 🌊.'], tool: tool || undefined };
}

export async function startVendor(tls?: ServerOptions) {
  const overloaded = new Set<string>();
  const server = tls ? createTlsServer(tls, respond) : createServer(respond);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  const url = `${tls ? 'https' : 'http'}://127.0.0.1:${port}`;
  const vendor = {
    port,
    env: { ANTHROPIC_BASE_URL: url, OPENAI_BASE_URL: `${url}/v1`, GOOGLE_GEMINI_BASE_URL: url, OLLAMA_HOST: url },
    requests: [] as { method: string; url: string; headers: object; body: string }[],
    flooded: 0,
    stop: () => server.close().closeAllConnections(),
  };
  return vendor;

  async function respond(request: IncomingMessage, response: ServerResponse) {
    const { method, url, headers } = request;
    const body = await text(request);
    vendor.requests.push({ method, url, headers: { ...headers, connection: undefined }, body });
    response.sendDate = false;
    // No call is under the cookies' path, or which calls sent them back would depend on their timing.
    response.setHeader('request-id', 'req_1').setHeader('set-cookie', ['a=1; Path=/account', 'b=2; Path=/account']);

    const format = Object.keys(ROUTES).find((name) => method === 'POST' && ROUTES[name].test(url));
    if (!format) return answerOtherRoute(url, response);
    const asked = JSON.parse(body);
    const model: string = asked.model ?? ROUTES.gemini.exec(url)[1];
    if (model.includes('overloaded') && !overloaded.delete(model)) {
      overloaded.add(model);
      response.writeHead(529, { 'content-type': 'application/json', 'retry-after-ms': '1' });
      return response.end('{"type":"error","error":{"type":"overloaded_error","message":"Overloaded"}}');
    }
    if (model === 'flood') return flood(response);

    const { whole, records } = ANSWER_IN[format](answerTo(model, body.split('High tide').length - 1));
    const gzip = model.includes('gzip');
    if (gzip) response.setHeader('content-encoding', 'gzip');
    if (!(asked.stream ?? (format === 'ollama' || url.includes(':stream')))) {
      response.setHeader('content-type', 'application/json');
      return response.end(gzip ? gzipSync(JSON.stringify(whole)) : JSON.stringify(whole));
    }
    const stream = framed(format, records);
    response.setHeader('content-type', stream.contentType);
    const zipped = gzip && createGzip({ flush: constants.Z_SYNC_FLUSH });
    if (zipped) zipped.pipe(response);
    const [sink, bytes] = [zipped || response, Buffer.from(stream.body)];
    // Small writes end inside records and characters, and let other calls' streams come between them.
    for (let at = 0; at < bytes.length; at += 97) {
      // zlib joins writes that wait, so the compressed bytes are the same each time only if none does.
      await new Promise((written) => sink.write(bytes.subarray(at, at + 97), written));
      await new Promise(setImmediate);
    }
    sink.end();
  }

  async function flood(response: ServerResponse) {
    const ping = Buffer.from(framed('anthropic', [{ type: 'ping', padding: ' '.repeat(65_536) }]).body);
    const { records } = ANSWER_IN.anthropic(answerTo('flood', PORTS.length));
    response.setHeader('content-type', 'text/event-stream');
    response.write(framed('anthropic', records.slice(0, 1)).body);
    for (vendor.flooded = 0; vendor.flooded < FLOOD_BYTES; vendor.flooded += ping.length)
      if (!response.write(ping)) await once(response, 'drain');
    response.end(framed('anthropic', records.slice(1)).body);
  }
}

function framed(format: string, records: object[]) {
  const lines = records.map((record) => JSON.stringify(record));
  return asVendorSends(format, lines);
}

function answerOtherRoute(url: string, response: ServerResponse) {
  if (url.includes('count_tokens'))
    return response.setHeader('content-type', 'application/json').end('{"input_tokens":3}');
  if (url.includes('moved')) return response.writeHead(307, { location: '/v1/files' }).end();
  response.writeHead(418, 'Teapot').end(Buffer.from([0, 255, 254, 10]));
}
