/** The view of a run that the fold builds. */
import type { ContentBlock, ErrorInfo, EventCatalogue } from '../event/catalogue.js';
import type { Envelope, EventContext, RunStatus } from '../event/envelope.js';

/** What the fold reads of an event. */
export type FoldedEvent = Pick<
  Envelope,
  'sequence' | 'first_sequence' | 'type' | 'timestamp' | 'data' | 'context' | 'inbox'
>;

export type Channel = 'text' | 'reasoning';

/** Where an output came from, which decides whether a retraction withdraws it. */
export interface Origin {
  sequence: number;
  span_id?: string;
}

/** Text that is withdrawn whole or not at all: it is of one span, with no step's start or checkpoint in the middle. */
export type Piece = Origin & Pick<TextPart, 'text' | 'last_sequence' | 'message'>;

/** One stretch of the agent's text or reasoning: a block's, or a message's up to a tool call or a user's message. */
export interface TextPart {
  type: Channel;
  /** The ids that tell it from the others. */
  context: Record<string, unknown>;
  text: string;
  first_sequence: number;
  last_sequence: number;
  /** The position in `messages` of the one that it last added to. */
  message: number;
  done: boolean;
  pieces?: Piece[];
  /** The same number on all the parts of a text that was split. */
  split?: number;
}

/** Input includes the tokens read from a cache and those written to it, and output the reasoning ones. */
export interface Usage {
  input_tokens: number;
  output_tokens: number;
  cached_input_tokens: number;
  cache_write_tokens: number;
  reasoning_tokens: number;
}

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
  /** Only on a message to the agent's inbox: whether the agent has taken it, or null if it does not report that. */
  read?: boolean | null;
}

/** The sequence of an `inbox.read`, and that of the last message which it says was taken. */
export type ReadMark = [at: number, through: number];

/** A question, and what became of it. */
export interface AskedQuestion {
  /** Of the event that asked it, which tells it from another with the same `request_id`. */
  sequence: number;
  question: EventCatalogue['input.requested'];
  /** It is `unanswered` if the run ended while it was open. */
  status: 'open' | 'answered' | 'expired' | 'unanswered';
  value?: unknown;
  /** Who answered, if the credential named anyone. */
  actor?: string;
  closed_at?: string;
}

/** A tool call, step, turn or delegation. */
export interface SpanView {
  id: string;
  kind: 'tool' | 'step' | 'turn' | 'delegation';
  name: string;
  /** A tool call is `awaiting_approval` if its run completed with that question open. */
  status: RunStatus | 'awaiting_approval';
  /** True while it is `cancelled` because another attempt took over. That attempt may still finish a tool call. */
  interrupted?: boolean;
  sequence: number;
  last_sequence?: number;
  started_at: string;
  ended_at?: string;
  duration_ms?: number;
  input?: unknown;
  /** The JSON that has come so far, while a tool's input comes in pieces. */
  partial_input?: string;
  output?: unknown;
  /** What a tool has streamed so far. */
  partial_output?: string;
  error?: ErrorInfo;
  span_id?: string;
  parent_span_id?: string;
}

/** The time between an attempt that failed or suspended and the next, in which no process runs the agent. */
export interface Pause {
  cause: 'failed' | 'suspended';
  since: string;
  error?: ErrorInfo;
  retry_until?: string;
}

/** What a UI shows of a run. It is never changed: a new one shares the parts that stayed the same. */
export interface RunView {
  status: RunStatus | 'waiting';
  /** Of the last event taken in. */
  sequence: number;
  /** The number of the latest attempt, from 1. */
  attempt: number;
  /** What a running run waits for: its next attempt, or a person's answer. */
  waiting: 'retry' | 'input' | null;
  pause?: Pause;
  /** The sum of the pauses that are over. */
  paused_ms?: number;
  /** The latest sequence that was a checkpoint, or may have been one because the fold was not given its event. */
  possible_checkpoint?: number;
  started_at?: string;
  ended_at?: string;
  /** The sequence of the latest tool call or user's message, by the agent whose text it splits. */
  breaks?: Record<string, number>;
  /** The `parts`, joined. Those of a split text stay together. */
  text: string;
  reasoning: string;
  messages: MessageView[];
  /** In the order in which they began. */
  parts: TextPart[];
  tools: SpanView[];
  steps: SpanView[];
  usage: Usage;
  /** Which events `usage` is the sum of: `llm.generation`, the run's ending, or its turns' endings. */
  usage_source?: 'llm' | 'run' | 'turn';
  /** The latest counts of each thread whose vendor counts on from turn to turn. */
  running_totals?: { of: string; usage: Usage }[];
  progress?: EventCatalogue['progress'];
  files: EventCatalogue['file.created'][];
  /** Of each of the `files`. */
  file_origins?: Origin[];
  /** Those that await an answer. */
  questions: EventCatalogue['input.requested'][];
  /** Every question, in the order of asking. */
  asked: AskedQuestion[];
  /** Absent until the agent reports on its inbox. */
  read_marks?: ReadMark[];
  output?: unknown;
  error?: ErrorInfo;
  /** Why it was cancelled. */
  reason?: string;
}

export const emptyRun: RunView = {
  status: 'waiting',
  sequence: 0,
  attempt: 1,
  waiting: null,
  text: '',
  reasoning: '',
  messages: [],
  parts: [],
  tools: [],
  steps: [],
  usage: { input_tokens: 0, output_tokens: 0, cached_input_tokens: 0, cache_write_tokens: 0, reasoning_tokens: 0 },
  files: [],
  questions: [],
  asked: [],
};
