// This module tracks which run and span the calling code is in, across its `await`s.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { EventContext } from '#libs/events';
import type { HandleOptions, RunContext } from './options.js';

const TRACEPARENT = /^(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-([0-9a-f]{2})(?:-|$)/;

/** What the code inside `feed.run()` or a scope is part of. */
export interface ActiveScope {
  /** The `Run`, which is only compared and handed back here. */
  run: object;
  context: EventContext | undefined;
}

export const activeScope = new AsyncLocalStorage<ActiveScope>();

/** Adds a new span under a W3C `traceparent`. A malformed one is ignored, as that standard asks. */
export function runContext({ context, traceparent }: HandleOptions): RunContext {
  const [, trace_id, parent_span_id, traceFlags] = TRACEPARENT.exec(String(traceparent).trim()) ?? [];
  if (!trace_id || !parent_span_id || !traceFlags) return { context, traceFlags: '01' };
  return { context: { ...context, trace_id, span_id: randomId(8), parent_span_id }, traceFlags };
}

export function randomId(bytes: number): string {
  return Array.from(crypto.getRandomValues(new Uint8Array(bytes)), (byte) => byte.toString(16).padStart(2, '0')).join(
    '',
  );
}
