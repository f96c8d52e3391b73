// This module defines the fields that every event has, and tells which types start a run, end it or are deltas.

/** Where in a run an event belongs. Any other field passes through. */
export interface EventContext {
  thread_id?: string;
  turn_id?: string;
  message_id?: string;
  block_id?: string;
  trace_id?: string;
  span_id?: string;
  parent_span_id?: string;
  node?: string;
  agent?: string;
  [field: string]: unknown;
}

/** What it takes to give a foreign event back in its own format. */
export interface EventSource {
  format: string;
  type: string;
  [field: string]: unknown;
}

/** What a publisher gives. */
export interface EventInput {
  type: string;
  id?: string;
  timestamp?: string | number | Date;
  data?: unknown;
  context?: EventContext;
  metadata?: Record<string, unknown>;
  source?: EventSource;
  [field: string]: unknown;
}

/** What every reader gets. */
export interface Envelope<Type extends string = string, Data = unknown> {
  sequence: number;
  /** On joined deltas, the sequence of the first. */
  first_sequence?: number;
  id: string;
  type: Type;
  run_id: string;
  timestamp: string;
  data: Data;
  context?: EventContext;
  metadata?: Record<string, unknown>;
  source?: EventSource;
  /** True on a `message.received` that was sent to the agent's inbox. */
  inbox?: boolean;
  /** On an `input.requested`: what lets a later attempt recognise the question after redaction. */
  question_digest?: string;
}

export const RUN_STATUSES = ['running', 'completed', 'failed', 'cancelled'] as const;
export type RunStatus = (typeof RUN_STATUSES)[number];

/** The status an event of this type ends its run with, if it does. */
export function endingOf(type: string): RunStatus | undefined {
  if (type === 'run.completed') return 'completed';
  if (type === 'run.failed') return 'failed';
  return type === 'run.cancelled' ? 'cancelled' : undefined;
}

export function isLifecycle(type: string): boolean {
  return type === 'run.started' || endingOf(type) !== undefined;
}

export function isDelta(type: string): boolean {
  return type.endsWith('.delta');
}
