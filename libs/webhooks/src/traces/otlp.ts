// This module writes OTLP/HTTP requests and reads their answers. It uses protobuf, the one encoding that every receiver
// takes. The field numbers are those of OpenTelemetry's trace_service.proto and the files that it imports.
import { BinaryReader, BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { isObject } from '#libs/events';
import type { Outcome } from '../sender.js';
import type { Attributes, Span } from './span.js';

export const OTLP_HEADERS = { 'content-type': 'application/x-protobuf' };

/** A request takes no span that would bring it past either limit. */
const REQUEST = { spans: 512, bytes: 512 * 1024 };
const SPAN_KIND = { internal: 1, client: 3 };
const STATUS_ERROR = 2;
/** In the year 2554, nanoseconds no longer fit in 64 bits. */
const LATEST_TIME = 18_446_744_073_709;

export function encodeSpan(span: Span): Uint8Array {
  const out = new BinaryWriter();
  bytes(out, 1, Buffer.from(span.traceId, 'hex'));
  bytes(out, 2, Buffer.from(span.spanId, 'hex'));
  if (span.parentSpanId) bytes(out, 4, Buffer.from(span.parentSpanId, 'hex'));
  text(out, 5, span.name);
  out.tag(6, WireType.Varint).int32(SPAN_KIND[span.kind]);
  time(out, 7, span.start);
  time(out, 8, span.end);
  keyValues(out, 9, span.attributes);
  for (const event of span.events) {
    message(out, 11, () => {
      time(out, 1, event.time);
      text(out, 2, event.name);
      keyValues(out, 3, event.attributes);
    });
  }
  const { errorMessage } = span;
  if (errorMessage !== undefined) {
    message(out, 15, () => {
      text(out, 2, errorMessage);
      out.tag(3, WireType.Varint).int32(STATUS_ERROR);
    });
  }
  return out.finish();
}

export function fitsOneRequest(spans: number, size: number): boolean {
  return spans <= REQUEST.spans && size <= REQUEST.bytes;
}

/** As few `ExportTraceServiceRequest`s as hold these encoded spans, in order. */
export function encodeRequests(service: string, spans: Uint8Array[]): Buffer[] {
  const groups: Uint8Array[][] = [];
  let size = 0;
  for (const span of spans) {
    const group = groups.at(-1);
    size += span.length;
    if (group && fitsOneRequest(group.length + 1, size)) group.push(span);
    else {
      groups.push([span]);
      size = span.length;
    }
  }
  return groups.map((group) => encodeRequest(service, group));
}

function encodeRequest(service: string, spans: Uint8Array[]): Buffer {
  const out = new BinaryWriter();
  const resource = (): void => keyValues(out, 1, { 'service.name': service });
  const scopeSpans = (): void => {
    message(out, 1, () => text(out, 1, 'runfeed'));
    for (const span of spans) bytes(out, 2, span);
  };
  message(out, 1, () => {
    message(out, 1, resource);
    message(out, 2, scopeSpans);
  });
  return Buffer.from(out.finish());
}

/** Puts a receiver's answer into words: a partial success, or the status message of a failure. */
export function readOtlpAnswer(outcome: Outcome): Outcome {
  const { body, contentType = '', error } = outcome;
  try {
    if (body && error === undefined) {
      const { rejected, reason } = contentType.includes('json') ? jsonPartialSuccess(body) : partialSuccess(body);
      const summary = rejected > 0 ? `The receiver rejected ${rejected} of the spans. ${reason}`.trim() : reason;
      return { ...outcome, rejected, response: summary.slice(0, 1024) || undefined };
    }
    if (body && contentType.includes('protobuf')) {
      const reason = textOf(fieldsIn(body).get(2));
      return { ...outcome, response: reason.slice(0, 1024) || outcome.response };
    }
  } catch {
    // The answer is not OTLP's, so its status and its text say all that is known.
  }
  return outcome;
}

function partialSuccess(body: Buffer): { rejected: number; reason: string } {
  const partial = fieldsIn(body).get(1);
  const fields = partial instanceof Uint8Array ? fieldsIn(partial) : undefined;
  return { rejected: Number(fields?.get(1) ?? 0), reason: textOf(fields?.get(2)) };
}

/** Some receivers answer in JSON whatever they were sent. */
function jsonPartialSuccess(body: Buffer): { rejected: number; reason: string } {
  const answer: unknown = JSON.parse(body.toString());
  const { rejectedSpans, errorMessage } =
    isObject(answer) && isObject(answer.partialSuccess) ? answer.partialSuccess : {};
  return { rejected: Number(rejectedSpans) || 0, reason: typeof errorMessage === 'string' ? errorMessage : '' };
}

/** A message's integers and nested values, by field number. */
function fieldsIn(encoded: Uint8Array): Map<number, number | Uint8Array> {
  const fields = new Map<number, number | Uint8Array>();
  for (const reader = new BinaryReader(encoded); reader.pos < reader.len;) {
    const [field, type] = reader.tag();
    if (type === WireType.Varint) fields.set(field, Number(reader.int64()));
    else if (type === WireType.LengthDelimited) fields.set(field, reader.bytes());
    else reader.skip(type, field);
  }
  return fields;
}

function textOf(field: number | Uint8Array | undefined): string {
  return field instanceof Uint8Array ? Buffer.from(field).toString() : '';
}

function keyValues(out: BinaryWriter, field: number, attributes: Attributes): void {
  for (const [key, value] of Object.entries(attributes)) {
    if (value === undefined) continue;
    message(out, field, () => {
      text(out, 1, key);
      message(out, 2, () => anyValue(out, value));
    });
  }
}

function anyValue(out: BinaryWriter, value: NonNullable<Attributes[string]>): void {
  if (typeof value === 'string') text(out, 1, value);
  else if (typeof value === 'boolean') out.tag(2, WireType.Varint).bool(value);
  else if (typeof value === 'number') out.tag(3, WireType.Varint).int64(value);
  else message(out, 5, () => value.forEach((item) => message(out, 1, () => text(out, 1, item))));
}

function message(out: BinaryWriter, field: number, writeFields: () => void): void {
  out.tag(field, WireType.LengthDelimited).fork();
  writeFields();
  out.join();
}

function bytes(out: BinaryWriter, field: number, value: Uint8Array): void {
  out.tag(field, WireType.LengthDelimited).bytes(value);
}

/** A lone surrogate becomes U+FFFD, since receivers refuse a whole request for text that is not UTF-8. */
function text(out: BinaryWriter, field: number, value: string): void {
  bytes(out, field, Buffer.from(value));
}

function time(out: BinaryWriter, field: number, milliseconds: number): void {
  const clamped = Math.min(Math.max(Math.round(milliseconds) || 0, 0), LATEST_TIME);
  out.tag(field, WireType.Bit64).fixed64(BigInt(clamped) * 1_000_000n);
}
