// Writes each of a graph's tool calls once, although several stream modes tell of it.
import type { EventContext, JsonObject } from '#libs/events';
import type { EventWriter, ToolCall } from '../../core/input/event-writer.js';
import { argumentsOf } from '../../core/tool-calls.js';
import { asId, given } from '../../core/values.js';
import { messageOf, textOf } from './message.js';

export class ToolRuns {
  private readonly calls = new Map<unknown, ToolCall>();
  private readonly finished = new Set<unknown>();
  /** For each call whose input may still be arriving, what ends its message. */
  private readonly unstarted = new Map<unknown, () => void>();

  constructor(private readonly out: EventWriter) {}

  private isRunning(id: unknown): boolean {
    return this.calls.has(id) && !this.finished.has(id);
  }

  /** Notes a call that the caller writes. Some models use an id again once its call is over. */
  add(id: unknown, name: unknown, context: EventContext | undefined): ToolCall {
    const call = {
      id: asId(id) ?? this.out.newId('call'),
      name: asId(name) ?? 'tool',
      providerExecuted: true,
      context,
    };
    this.calls.set(call.id, call);
    this.finished.delete(call.id);
    return call;
  }

  /** A stream of chunks does not say where a message ends, but it has ended once one of its calls runs. */
  expect(id: unknown, endMessage: () => void): void {
    this.unstarted.set(id, endMessage);
  }

  start(id: unknown, name: unknown, input: unknown, context?: EventContext): void {
    if (this.isRunning(id)) return;
    this.out.toolStarted(this.add(id, name, context), typeof input === 'string' ? argumentsOf(input) : input);
  }

  /** The graph began to run a call. */
  run(id: unknown, name: unknown, input: unknown): void {
    this.endInput(id);
    this.start(id, name, input);
  }

  /** `output` is a tool's message or its bare result. */
  complete(id: unknown, name: unknown, output: unknown): void {
    const fields: JsonObject = messageOf(output)?.fields ?? { content: output };
    const call = this.finish(id ?? fields.tool_call_id, name ?? fields.name);
    if (!call) return;
    const vendor = given({ artifact: fields.artifact });
    if (fields.status === 'error') this.out.toolFailed(call, textOf(fields), fields.content, vendor);
    else this.out.toolCompleted(call, fields.content, vendor);
  }

  fail(id: unknown, name: unknown, error: unknown): void {
    const call = this.finish(id, name);
    if (call) this.out.toolFailed(call, error instanceof Error ? error.message : error);
  }

  /** Nothing if the call is over already. */
  private finish(id: unknown, name: unknown): ToolCall | undefined {
    if (this.finished.has(id)) return undefined;
    this.endInput(id);
    const call = this.calls.get(id) ?? this.add(id, name, undefined);
    this.finished.add(call.id);
    return call;
  }

  private endInput(id: unknown): void {
    const endMessage = this.unstarted.get(id);
    this.unstarted.delete(id);
    endMessage?.();
  }
}
