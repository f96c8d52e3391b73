/** Gives the fold stored events, and its view the shape that `GET /v1/runs/{id}` has. */
import type { ErrorInfo } from '../event/catalogue.js';
import type { Envelope } from '../event/envelope.js';
import { isObject, parseJson } from '../json/exact-json.js';
import { RunFold } from './run-fold.js';
import type { Channel, FoldedEvent, SpanView, TextPart, Usage } from './run-view.js';
import { StoredEvent } from '../event/stored-event.js';

/** One message, or one block of it. */
export type AssembledMessage = Omit<TextPart, 'message' | 'done' | 'pieces' | 'split'>;

export interface AssembledTool {
  id: string;
  name: string;
  status: SpanView['status'];
  input: unknown;
  output: unknown;
  error?: ErrorInfo;
}

const SHOWN = /^(run|turn|step|text|reasoning|message|tool|input|llm)\./;

/** A run's text, tools and usage. It keeps no event, and none of the payloads that it does not show. */
export class Transcript {
  private readonly fold = new RunFold(parseJson);

  /** Tells whether the event added text or reasoning, which one that repeats its deltas does not. */
  add(event: StoredEvent | Envelope): boolean {
    return SHOWN.test(event.type) && this.fold.add(essentialsOf(event));
  }

  /** How many messages, parts and spans it holds. */
  get size(): number {
    return this.fold.size;
  }

  joined(type: Channel): string {
    return this.fold.view()[type];
  }

  get messages(): AssembledMessage[] {
    return this.fold.view().parts.map(({ message, done, pieces, split, ...part }) => part);
  }

  get tools(): AssembledTool[] {
    return this.fold.view().tools.map(({ id, name, status, input, output, partial_output, error }) => ({
      id,
      name,
      status,
      input: input ?? null,
      output: output ?? partial_output ?? null,
      ...(error && { error }),
    }));
  }

  get usage(): Usage {
    return this.fold.view().usage;
  }
}

function essentialsOf(event: StoredEvent | Envelope): FoldedEvent {
  const { sequence, type } = event;
  // Most events are deltas with nothing but a text, which need no parsing.
  if (event instanceof StoredEvent && event.isBareText) {
    return { sequence, type, timestamp: event.parts.timestamp, data: { text: event.dataText } };
  }
  const { first_sequence, timestamp, context, data } = event instanceof StoredEvent ? event.envelope : event;
  if (type.startsWith('tool.') || !isObject(data)) return { sequence, type, timestamp, context, data };
  if (type.startsWith('input.')) {
    const { request_id, tool_call_id } = data;
    return { sequence, type, timestamp, data: { request_id, tool_call_id } };
  }
  const { content, input, output, result, ...shown } = data;
  return { sequence, first_sequence, type, timestamp, context, data: shown };
}
