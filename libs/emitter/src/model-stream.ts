import { newEventId, type EventContext, type JsonObject } from '#libs/events';
import { describeError } from './endings.js';

/** What the AI SDK's `streamText` returns, as far as it matters here. */
export interface ModelStream {
  readonly fullStream: AsyncIterable<{ type: string }>;
}

/** The fields of every kind of part. Each kind has only its own. */
interface Part {
  type: string;
  id: string;
  text: string;
  delta: string;
  toolCallId: string;
  toolName: string;
  input?: unknown;
  output?: unknown;
  preliminary?: boolean;
  error?: unknown;
  reason?: string;
  approvalId: string;
  toolCall: { toolCallId: string; toolName: string; input?: unknown };
  file: { mediaType: string; base64: string };
  url?: string;
  title?: string;
  finishReason?: string;
  response?: { modelId?: string };
  usage?: { inputTokens?: number; outputTokens?: number; totalTokens?: number };
}

export interface Translated {
  type: string;
  data: JsonObject;
  context?: EventContext;
  /** A field that may be too large or too strange to store, and is then left out. */
  payload?: [field: string, value: unknown];
}

const STEP = { name: 'model', kind: 'llm' };

export function isModelStream(source: unknown): source is ModelStream {
  // Reading `fullStream` tees the stream, and the branch that nobody reads would hold all of it.
  return typeof source === 'object' && source !== null && 'fullStream' in source;
}

/** Turns the parts of a model's stream into events. None of them ends the run. */
export class ModelTranslator {
  text = '';
  /** The AI SDK reports a failure as a part, and then ends as if all were well. */
  failure: Error | undefined;
  private readonly blocks = new Map<string, string>();
  /** Sources cited between a text's start and its first delta. They belong after the text, which begins only then. */
  private citations: Translated[] | undefined;
  private messageId = newEventId();
  private stepBegan: number | undefined;
  private stepError: unknown;

  translate(given: { type: string }): Translated[] {
    const part = given as Part;
    const call = { tool_call_id: part.toolCallId, name: part.toolName };
    switch (part.type) {
      case 'text-start':
        this.citations ??= [];
        return [];
      case 'text-delta':
        this.text += part.text;
        return [...this.grow('text', part), ...this.releaseCitations()];
      case 'reasoning-delta':
        return this.grow('reasoning', part);
      case 'text-end':
        return [...this.complete('text', part, 'message.completed'), ...this.releaseCitations()];
      case 'reasoning-end':
        return this.complete('reasoning', part, 'reasoning.completed');
      case 'tool-input-start':
        return [{ type: 'tool.input.started', data: { ...call, tool_call_id: part.id } }];
      case 'tool-input-delta':
        return part.delta ? [{ type: 'tool.input.delta', data: { tool_call_id: part.id, text: part.delta } }] : [];
      case 'tool-call':
        return [{ type: 'tool.started', data: call, payload: ['arguments', part.input] }];
      case 'tool-result':
        return [
          { type: part.preliminary ? 'progress' : 'tool.completed', data: call, payload: ['result', part.output] },
        ];
      case 'tool-error':
        return [{ type: 'tool.failed', data: { ...call, error: describeError(part.error) } }];
      case 'tool-output-denied':
        return [{ type: 'tool.failed', data: { ...call, error: { message: 'The call was denied.', code: 'denied' } } }];
      case 'tool-approval-request': {
        const { toolCallId: tool_call_id, toolName: name, input } = part.toolCall;
        const data = { request_id: part.approvalId, kind: 'approval', tool_call_id, name };
        return [{ type: 'input.requested', data, payload: ['arguments', input] }];
      }
      case 'file': {
        const { mediaType: mime_type, base64 } = part.file;
        return [{ type: 'file.created', data: { mime_type }, payload: ['url', `data:${mime_type};base64,${base64}`] }];
      }
      case 'source': {
        const source = { type: 'context.created', data: { context_id: part.id, url: part.url, title: part.title } };
        this.citations?.push(source);
        return this.citations ? [] : [source];
      }
      case 'start-step':
        [this.messageId, this.stepBegan, this.stepError] = [newEventId(), performance.now(), undefined];
        return [{ type: 'step.started', data: STEP }];
      case 'finish-step':
        return this.finishStep(part);
      case 'error':
        this.stepError = describeError(part.error instanceof Error ? part.error : innermost(part.error));
        this.failure ??= part.error instanceof Error ? part.error : asError(this.stepError, part.error);
        return [{ type: 'error.reported', data: { error: this.stepError } }];
      case 'abort':
        this.failure ??= new DOMException(part.reason ?? 'The model call was aborted.', 'AbortError');
        return [];
      default:
        return [];
    }
  }

  private releaseCitations(): Translated[] {
    const { citations = [] } = this;
    this.citations = undefined;
    return citations;
  }

  private grow(kind: string, { id, text }: Part): Translated[] {
    if (!text) return [];
    this.blocks.set(kind + id, (this.blocks.get(kind + id) ?? '') + text);
    return [{ type: `${kind}.delta`, data: { text }, context: { message_id: this.messageId, block_id: id } }];
  }

  private complete(kind: string, { id }: Part, type: string): Translated[] {
    const text = this.blocks.get(kind + id);
    if (!this.blocks.delete(kind + id)) return [];
    return [{ type, data: {}, payload: ['text', text], context: { message_id: this.messageId, block_id: id } }];
  }

  private finishStep({ usage, response, finishReason }: Part): Translated[] {
    const duration_ms = Math.round(performance.now() - (this.stepBegan ?? performance.now()));
    const generation = {
      model: response?.modelId,
      usage: { input_tokens: usage?.inputTokens, output_tokens: usage?.outputTokens, total_tokens: usage?.totalTokens },
      finish_reason: finishReason,
      duration_ms,
    };
    const error = this.stepError;
    return [
      { type: 'llm.generation', data: generation },
      { type: error ? 'step.failed' : 'step.completed', data: { ...STEP, error, duration_ms } },
    ];
  }
}

/** Providers pass on their API's error event, which wraps the error. */
function innermost(error: unknown): unknown {
  return (error as { error?: unknown } | null | undefined)?.error ?? error;
}

function asError(description: unknown, cause: unknown): Error {
  const { message, code } = description as ReturnType<typeof describeError>;
  return Object.assign(new Error(message, { cause }), { code });
}
