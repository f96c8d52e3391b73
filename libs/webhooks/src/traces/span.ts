// This module defines a finished span, which run-tracer.ts makes and otlp.ts encodes.
import { hash } from 'node:crypto';

/** A number is whole. An attribute that is undefined is left out. */
export type Attributes = Record<string, string | number | boolean | string[] | undefined>;

export interface SpanEvent {
  name: string;
  time: number;
  attributes: Attributes;
}

/** Ids are hexadecimal, and times are Unix milliseconds. */
export interface Span {
  traceId: string;
  spanId: string;
  parentSpanId?: string;
  name: string;
  /** A call to a model is `client`. */
  kind: 'internal' | 'client';
  start: number;
  end: number;
  attributes: Attributes;
  events: SpanEvent[];
  /** Set if it failed, though perhaps empty. */
  errorMessage?: string;
}

export const TRACE_ID_LENGTH = 32;
export const SPAN_ID_LENGTH = 16;

/** An id that every dispatcher works out alike. */
export function derivedId(length: number, ...parts: (string | number)[]): string {
  return hash('sha256', JSON.stringify([length, ...parts])).slice(0, length);
}

/** The value, if OpenTelemetry takes it as an id of this length. */
export function validId(length: number, value: unknown): string | undefined {
  const isValid = typeof value === 'string' && value.length === length && /^(?!0+$)[0-9a-f]+$/.test(value);
  return isValid ? value : undefined;
}
