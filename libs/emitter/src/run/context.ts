// This module tracks which run and span the calling code is in, across its `await`s.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { EventContext } from '#libs/events';

const TRACEPARENT = /^(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-([0-9a-f]{2})(?:-|$)/;

/** What the code inside `feed.run()` or a scope is part of. */
export interface ActiveScope {
  /** The `Run`, which is only compared and handed back here. */
  run: object;
  context: EventContext | undefined;
}

export const activeScope = new AsyncLocalStorage<ActiveScope>();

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
  return Array.from(crypto.getRandomValues(new Uint8Array(bytes)), (byte) => byte.toString(16).padStart(2, '0')).join(
    '',
  );
}
