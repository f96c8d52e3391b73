// This module lists the native event types, each with the shape of its `data`.
import type { Envelope } from './envelope.js';

/** Any of these may hold further fields. */
type Open<Fields> = Fields & { [field: string]: unknown };

export type ErrorInfo = Open<{ message: string; code?: string; name?: string; details?: unknown }>;

/** Media comes as a `url` or as base64 `data`. */
type Media<Kind> = Open<{ type: Kind; url?: string; data?: string; mime_type?: string; name?: string }>;

export type ContentBlock =
  | Open<{ type: 'text'; text: string }>
  | Open<{ type: 'reasoning'; text?: string; summary?: string }>
  | Media<'image' | 'audio' | 'video' | 'document'>
  | Open<{ type: 'data'; data: unknown; mime_type?: string }>
  | Open<{ type: 'tool_call'; id?: string; name: string; arguments?: unknown }>
  | Open<{ type: 'tool_result'; id?: string; result?: unknown }>
  | Open<{ type: 'error'; message: string }>;

export type QuestionKind = 'approval' | 'permission' | 'input';

type Timed<Fields> = Open<Fields & { duration_ms?: number }>;
type Failed<Fields> = Timed<Fields & { error: ErrorInfo }>;
type Named = { name?: string };
type ToolCall = { tool_call_id?: string; name: string };
type Delegate = { agent?: string };
type Message = { role?: string; text?: string; content?: ContentBlock[] };

/** The `data` of every native type. docs/reference/events.md says when each is sent. */
export interface EventCatalogue {
  'run.started': Open<{ agent?: string; framework?: string; input?: unknown }>;
  'run.completed': Timed<{ output?: unknown; usage?: unknown }>;
  'run.failed': Failed<object>;
  'run.cancelled': Open<{ reason?: string; actor?: string }>;
  'run.resumed': Open<{ attempt: number; checkpoint_sequence: number }>;
  'run.attempt_failed': Failed<{ attempt?: number; retry_until?: string }>;
  'run.suspended': Open<{ attempt?: number }>;
  'session.started': Open<object>;
  'session.activated': Open<object>;
  'session.idled': Open<object>;
  'turn.started': Open<Named & { input?: unknown }>;
  'turn.completed': Timed<Named & { output?: unknown }>;
  'turn.failed': Failed<Named>;
  'turn.cancelled': Timed<Named & { reason?: string }>;
  'turn.sealed': Timed<Named & { reason?: string }>;
  'step.started': Open<Named & { kind?: string }>;
  'step.output': Open<Named & { output?: unknown }>;
  'step.completed': Timed<Named & { output?: unknown }>;
  'step.failed': Failed<Named>;
  'step.retracted': Open<Named & { reason?: string; outermost?: boolean }>;
  'message.received': Open<Message & { actor?: string }>;
  'message.started': Open<Message>;
  'message.completed': Open<Message & { restates?: 'answer' | 'output' }>;
  'text.delta': Open<{ text: string }>;
  'content.delta': Open<{
    delta_type?: 'json' | 'binary';
    blocks?: ContentBlock[];
    block_index?: number;
    chunk_index?: number;
    byte_offset?: number;
  }>;
  'reasoning.started': Open<object>;
  'reasoning.delta': Open<{ text: string }>;
  'reasoning.completed': Open<{ text?: string }>;
  'reasoning.summary': Open<{ text: string }>;
  'tool.started': Open<ToolCall & { arguments?: unknown }>;
  'tool.input.started': Open<ToolCall>;
  'tool.input.completed': Open<Partial<ToolCall> & { arguments?: unknown }>;
  'tool.input.delta': Open<Partial<ToolCall> & { text: string }>;
  'tool.output.delta': Open<Partial<ToolCall> & { text: string }>;
  'tool.completed': Timed<ToolCall & { result?: unknown }>;
  'tool.failed': Failed<ToolCall>;
  'delegation.started': Open<Delegate & { task?: unknown }>;
  'delegation.completed': Timed<Delegate & { output?: unknown }>;
  'delegation.failed': Failed<Delegate>;
  'input.requested': Open<{ request_id: string; kind: QuestionKind; prompt?: string; expires_at?: string }>;
  'input.provided': Open<{ request_id: string; value?: unknown; actor?: string }>;
  'input.expired': Open<{ request_id: string; asked_sequence?: number }>;
  'inbox.read': Open<{ sequence: number; keep?: boolean }>;
  'llm.generation': Timed<{ model?: string; usage?: unknown }>;
  'file.created': Open<{ name?: string; url?: string; mime_type?: string; size?: number }>;
  'context.created': Open<{ context_id?: string }>;
  'state.updated': Open<{ state?: unknown }>;
  'error.reported': Open<{ error: ErrorInfo }>;
  progress: Open<{ progress?: number; message?: string; step?: string | number }>;
  checkpoint: Open<{ name: string; data?: unknown }>;
  heartbeat: Open<object>;
}

export type NativeType = keyof EventCatalogue;
export type CustomType = `custom:${string}`;

/** Narrow it by `type`. Types outside the catalogue can arrive too, so give a switch a default. */
export type RunEvent =
  { [Type in NativeType]: Envelope<Type, EventCatalogue[Type]> }[NativeType] | Envelope<CustomType>;

/** A record, so that the compiler notices a type missing here. */
const KNOWN: Record<NativeType, true> = {
  'run.started': true,
  'run.completed': true,
  'run.failed': true,
  'run.cancelled': true,
  'run.resumed': true,
  'run.attempt_failed': true,
  'run.suspended': true,
  'session.started': true,
  'session.activated': true,
  'session.idled': true,
  'turn.started': true,
  'turn.completed': true,
  'turn.failed': true,
  'turn.cancelled': true,
  'turn.sealed': true,
  'step.started': true,
  'step.output': true,
  'step.completed': true,
  'step.failed': true,
  'step.retracted': true,
  'message.received': true,
  'message.started': true,
  'message.completed': true,
  'text.delta': true,
  'content.delta': true,
  'reasoning.started': true,
  'reasoning.delta': true,
  'reasoning.completed': true,
  'reasoning.summary': true,
  'tool.started': true,
  'tool.input.started': true,
  'tool.input.completed': true,
  'tool.input.delta': true,
  'tool.output.delta': true,
  'tool.completed': true,
  'tool.failed': true,
  'delegation.started': true,
  'delegation.completed': true,
  'delegation.failed': true,
  'input.requested': true,
  'input.provided': true,
  'input.expired': true,
  'inbox.read': true,
  'llm.generation': true,
  'file.created': true,
  'context.created': true,
  'state.updated': true,
  'error.reported': true,
  progress: true,
  checkpoint: true,
  heartbeat: true,
};

export const NATIVE_TYPES = Object.keys(KNOWN) as NativeType[];
