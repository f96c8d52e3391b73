/* eslint-disable @typescript-eslint/no-explicit-any -- tests read spans loosely */
// An OTLP/HTTP receiver on loopback, which decodes with the code that OpenTelemetry generated from its own definitions.
import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders, type ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { until } from './servers.js';

// Later versions of the package no longer ship this code.
const generated = createRequire(import.meta.url)('@opentelemetry/otlp-transformer/build/src/generated/root.js');
export const { ExportTraceServiceRequest, ExportTraceServiceResponse } =
  generated.opentelemetry.proto.collector.trace.v1;

export interface Export {
  headers: IncomingHttpHeaders;
  body: Buffer;
  spans: any[];
  status?: number;
}

function valueOf({ stringValue, intValue, boolValue, arrayValue }: any): unknown {
  if (arrayValue) return arrayValue.values.map(valueOf);
  return intValue === undefined ? (stringValue ?? boolValue) : Number(intValue);
}

const attributesOf = (list: any[] = []) => Object.fromEntries(list.map(({ key, value }) => [key, valueOf(value)]));
const hex = (id?: Uint8Array) => id && Buffer.from(id).toString('hex');
const milliseconds = (nanoseconds: string) => Number(BigInt(nanoseconds) / 1_000_000n);

export function decodeSpans(body: Buffer): any[] {
  const request = ExportTraceServiceRequest.decode(body);
  // The same bytes come back only if every field is known to the definitions and has the type that they give it.
  if (!body.equals(ExportTraceServiceRequest.encode(request).finish())) throw new Error('The body is not OTLP.');
  const { resourceSpans } = ExportTraceServiceRequest.toObject(request, { longs: String, enums: String });
  return resourceSpans.flatMap(({ resource, scopeSpans }) =>
    scopeSpans[0].spans.map((span) => ({
      ...span,
      service: attributesOf(resource.attributes)['service.name'],
      traceId: hex(span.traceId),
      spanId: hex(span.spanId),
      parentSpanId: hex(span.parentSpanId),
      start: milliseconds(span.startTimeUnixNano),
      end: milliseconds(span.endTimeUnixNano),
      attributes: attributesOf(span.attributes),
      events: span.events?.map(({ name, attributes }) => ({ name, ...attributesOf(attributes) })),
    })),
  );
}

export function isSigned({ headers, body }: Export, secret: string) {
  const hmac = createHmac('sha256', Buffer.from(secret.slice('whsec_'.length), 'base64'));
  hmac.update(`${headers['webhook-id']}.${headers['webhook-timestamp']}.`).update(body);
  return headers['webhook-signature'] === `v1,${hmac.digest('base64')}`;
}

export class OtlpReceiver {
  readonly exports: Export[] = [];
  url = '';
  /** Gives the status to answer with, or nothing if it has answered. */
  respond: (received: Export, response: ServerResponse) => number | void = () => 200;
  private readonly server = createServer(async (request, response) => {
    const body = await buffer(request);
    const received: Export = { headers: request.headers, body, spans: decodeSpans(body) };
    this.exports.push(received);
    const status = this.respond(received, response);
    if (status) response.writeHead(status).end();
    received.status = response.statusCode;
  });

  static async start() {
    const receiver = new OtlpReceiver();
    await once(receiver.server.listen(0, '127.0.0.1'), 'listening');
    receiver.url = `http://127.0.0.1:${(receiver.server.address() as AddressInfo).port}/v1/traces`;
    return receiver;
  }

  /** Those that were accepted. */
  spans(runId: string): any[] {
    const accepted = this.exports.filter(({ status }) => status === 200).flatMap(({ spans }) => spans);
    return accepted.filter(({ attributes }) => attributes['runfeed.run.id'] === runId);
  }

  /** Waits for the run's own span, which comes last. */
  async trace(runId: string) {
    await until(() => this.spans(runId).some(({ attributes }) => attributes['runfeed.kind'] === 'run'), 'the trace');
    return this.spans(runId);
  }

  async close() {
    const closed = once(this.server.close(), 'close');
    this.server.closeAllConnections();
    await closed;
  }
}

/** The spans as indented names, each under its parent. A span whose parent is missing is left out. */
export function outline(spans: any[], parent?: string, indent = ''): string[] {
  return spans
    .filter(({ parentSpanId }) => parentSpanId === parent)
    .flatMap(({ name, spanId }) => [indent + name, ...outline(spans, spanId, `${indent}  `)]);
}
