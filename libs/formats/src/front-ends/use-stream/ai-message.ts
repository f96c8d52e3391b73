// This module holds one message of the agent, and writes it whole or as LangChain's chunks.
import { isObject, RetractableText, stringifyJson, type JsonObject } from '#libs/events';
import { argumentsOf } from '../../core/tool-calls.js';

/** The event that something came from, which decides whether a withdrawal takes it. */
export interface Origin {
  sequence: number;
  span_id?: string;
}

export interface Call extends Origin {
  id: string;
  name: string;
  /** Its input so far, as JSON. */
  input: string;
  isWhole: boolean;
}

export class AiMessage {
  readonly text = new RetractableText();
  readonly reasoning = new RetractableText();
  calls: Call[] = [];
  /** Whether the client has had chunks under its id, which it adds the next one to. */
  isStreamed = false;
  /** Whether its model call was reported before any of its tool calls, which may then begin after others have ended. */
  precedesCalls = false;

  constructor(public id: string) {}

  get isEmpty(): boolean {
    return !this.text.text && !this.reasoning.text && this.calls.length === 0;
  }

  whole(): JsonObject {
    const calls = this.calls.filter(({ isWhole }) => isWhole);
    const tool_calls = calls.map(({ id, name, input }) => ({ id, name, args: argumentsOf(input), type: 'tool_call' }));
    return { ...this.fields(this.text.text, this.reasoning.text), tool_calls };
  }

  /** The first chunk under an id has all that there is so far. */
  chunk(added: { text?: string; reasoning?: string; call?: JsonObject }): JsonObject {
    if (!this.isStreamed) return this.firstChunk();
    const tool_call_chunks = added.call ? [{ ...added.call, type: 'tool_call_chunk' }] : [];
    return { ...this.fields(added.text ?? '', added.reasoning), tool_call_chunks };
  }

  firstChunk(): JsonObject {
    this.isStreamed = true;
    const calls = this.calls.map(({ id, name, input }, index) => ({ index, id, name, args: input }));
    const tool_call_chunks = calls.map((call) => ({ ...call, type: 'tool_call_chunk' }));
    return { ...this.fields(this.text.text, this.reasoning.text), tool_call_chunks };
  }

  /** Tells whether it lost anything. */
  withdraw(isWithdrawn: (origin: Origin) => boolean): boolean {
    const size = (): number => this.text.text.length + this.reasoning.text.length + this.calls.length;
    const before = size();
    this.text.withdraw(isWithdrawn);
    this.reasoning.withdraw(isWithdrawn);
    this.calls = this.calls.filter((call) => !isWithdrawn(call));
    return size() < before;
  }

  private fields(content: string, reasoning_content: string | undefined): JsonObject {
    return { type: 'ai', id: this.id, content, additional_kwargs: reasoning_content ? { reasoning_content } : {} };
  }
}

/** LangChain takes only an object as a call's arguments. */
export function inputText(given: unknown): string {
  const input = typeof given === 'string' ? argumentsOf(given) : (given ?? {});
  return stringifyJson(isObject(input) ? input : { input });
}
