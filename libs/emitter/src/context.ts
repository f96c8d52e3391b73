import { AsyncLocalStorage } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import type { EventContext } from '#libs/events';
import type { Run } from './run.js';

const TRACEPARENT = /^(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-([0-9a-f]{2})(?:-|$)/;

/** What the code inside `feed.run()` or a scope is part of. */
export interface Place {
  run: Run;
  context: EventContext | undefined;
}

export const places = new AsyncLocalStorage<Place>();

export interface Trace {
  context: { trace_id: string; span_id: string; parent_span_id: string };
  flags: string;
}

/** A new span under a W3C `traceparent`. A malformed one is ignored, as that standard asks. */
export function continueTrace(traceparent: string | undefined): Trace | undefined {
  const [, trace_id, parent_span_id, flags] = TRACEPARENT.exec(String(traceparent).trim()) ?? [];
  if (!trace_id || !parent_span_id || !flags) return undefined;
  return { context: { trace_id, span_id: randomId(8), parent_span_id }, flags };
}

export function randomId(bytes: number): string {
  return randomBytes(bytes).toString('hex');
}
