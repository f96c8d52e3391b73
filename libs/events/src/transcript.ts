/** Gives the fold stored events, and its view the shape that `GET /v1/runs/{id}` has. */
import type { ErrorInfo } from './catalogue.js';
import type { RunStatus } from './envelope.js';
import { isObject, parseJson } from './exact-json.js';
import { RunFold } from './fold/run-fold.js';
import type { Channel, FoldedEvent, TextPart, Usage } from './fold/run-view.js';
import type { StoredEvent } from './stored-event.js';

/** One message, or one block of it. */
export type AssembledMessage = Omit<TextPart, 'message' | 'done'>;

export interface AssembledTool {
  id: string;
  name: string;
  status: RunStatus;
  input: unknown;
  output: unknown;
  error?: ErrorInfo;
}

const SHOWN = /^(run|turn|step|text|reasoning|message|tool|llm)\./;

/** A run's text, tools and usage. It keeps no event, and none of the payloads that it does not show. */
export class Transcript {
  private readonly fold = new RunFold(parseJson);

  add(event: StoredEvent): void {
    if (SHOWN.test(event.type)) this.fold.add(essentialsOf(event));
  }

  joined(type: Channel): string {
    return this.fold.view()[type];
  }

  get messages(): AssembledMessage[] {
    return this.fold.view().parts.map(({ message, done, ...part }) => part);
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

function essentialsOf(event: StoredEvent): FoldedEvent {
  const { sequence, type } = event;
  const { timestamp } = event.parts;
  // Most events are such deltas, which need no parsing.
  if (event.isBareText) return { sequence, type, timestamp, data: { text: event.dataText } };
  const { context, data } = event.envelope;
  if (type.startsWith('tool.') || !isObject(data)) return { sequence, type, timestamp, context, data };
  const { content, input, output, result, ...rest } = data;
  return { sequence, type, timestamp, context, data: rest };
}
