import type { ContentBlock, ErrorInfo, EventCatalogue, EventContext, RunStatus } from '#libs/events';

export interface MessageView {
  id: string;
  role: string;
  agent?: string;
  text: string;
  reasoning: string;
  content?: ContentBlock[];
  context: EventContext;
  /** Whether its reasoning has had deltas and no completion. */
  thinking: boolean;
  done: boolean;
  /** Of its first event. */
  sequence: number;
}

/** A tool call, step, turn or delegation. */
export interface SpanView {
  id: string;
  kind: 'tool' | 'step' | 'turn' | 'delegation';
  name: string;
  status: RunStatus;
  sequence: number;
  started_at: string;
  ended_at?: string;
  duration_ms?: number;
  input?: unknown;
  output?: unknown;
  /** What a tool has streamed so far. */
  partial_output?: string;
  error?: ErrorInfo;
  span_id?: string;
  parent_span_id?: string;
}

/** What a UI shows of a run. It is never changed: a new one shares the parts that stayed the same. */
export interface RunView {
  status: RunStatus | 'waiting';
  /** Of the last event taken in. */
  sequence: number;
  started_at?: string;
  ended_at?: string;
  /** The agent's messages, joined. */
  text: string;
  reasoning: string;
  messages: MessageView[];
  tools: SpanView[];
  steps: SpanView[];
  progress?: EventCatalogue['progress'];
  files: EventCatalogue['file.created'][];
  /** Those that await an answer. */
  questions: EventCatalogue['input.requested'][];
  output?: unknown;
  error?: ErrorInfo;
  /** Why it was cancelled. */
  reason?: string;
}

export const emptyRun: RunView = {
  status: 'waiting',
  sequence: 0,
  text: '',
  reasoning: '',
  messages: [],
  tools: [],
  steps: [],
  files: [],
  questions: [],
};
