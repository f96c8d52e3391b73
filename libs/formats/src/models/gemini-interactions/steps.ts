// Writes the steps of an interaction, streamed or whole: thoughts, output, tool calls and their results.
import { isObject, type JsonObject } from '#libs/events';
import type { EventWriter, ToolCall } from '../../core/input/event-writer.js';
import type { ModelCall } from '../../core/input/model-call.js';
import { ToolBlocks } from '../../core/input/tool-blocks.js';
import { asId, asText, given, listOf, objectOf, textOfBlocks, unlessEmpty, without } from '../../core/values.js';

const TOOL_STEP = /_(call|result)$/;

export class Steps {
  readonly tools: ToolBlocks;
  private readonly calls = new Map<unknown, ToolCall>();
  /** The open steps that are written when they stop. A delta of a step's own type adds fields to it. */
  private readonly open = new Map<number, JsonObject>();

  constructor(
    private readonly out: EventWriter,
    private readonly call: ModelCall,
  ) {
    this.tools = new ToolBlocks(out, call);
  }

  start(index: number, step: JsonObject): void {
    this.open.delete(index);
    if (step.type === 'model_output' || step.type === 'thought') return this.write(step);
    this.open.set(index, step);
    if (step.type !== 'function_call') return;
    this.tools.begin(index, this.toolOf(step));
    this.call.message.attach(index, 'text', callFields(step));
  }

  grow(index: number, delta: JsonObject): void {
    const step = this.open.get(index);
    if (delta.type === 'arguments_delta' && this.call.message.toolInput(index, delta.arguments)) return;
    if (step && step.type === delta.type) this.open.set(index, { ...step, ...given(delta) });
    else if (step) this.keep(delta);
    else if (delta.type === 'thought_summary') this.think(objectOf(delta.content));
    else if (delta.type === 'thought_signature') this.sign(delta);
    else if (delta.type === 'text_annotation_delta') this.annotate(delta);
    else this.say(delta);
  }

  /** The text stays open, since a further request may go on in the middle of a word. */
  stop(index: number): void {
    const { message } = this.call;
    const step = this.open.get(index);
    this.open.delete(index);
    if (!step) return message.endBlock('reasoning');
    if (step.type !== 'function_call') return this.write(step);
    if (!message.textOf(index)) message.toolInput(index, asText(unlessEmpty(objectOf(step.arguments))));
    this.tools.stop(index);
  }

  /** What precedes the user's last input is an earlier turn. */
  whole(steps: JsonObject[]): void {
    const lastInput = steps.map(({ type }) => type).lastIndexOf('user_input');
    for (const [at, step] of steps.entries()) {
      if (at < lastInput) this.keep(step);
      else this.write(step, at === steps.length - 1);
      this.call.message.endBlock('reasoning');
    }
  }

  private write(step: JsonObject, isLast = false): void {
    const type = asText(step.type);
    if (type === 'model_output') {
      for (const content of listOf(step.content)) this.say(content);
      if (isObject(step.error)) this.out.fail(step.error);
    } else if (type === 'thought') {
      for (const content of listOf(step.summary)) this.think(content);
      this.sign(step);
    } else if (type.endsWith('_call')) this.tools.whole(this.toolOf(step), step.arguments, isLast, callFields(step));
    else if (type.endsWith('_result')) this.writeResult(step);
    else this.keep(step);
  }

  private say(content: JsonObject): void {
    if (content.type !== 'text') return this.keep(content);
    this.call.text(content.text);
    this.annotate(content);
  }

  private think(content: JsonObject): void {
    if (typeof content.text === 'string') this.call.reasoning(content.text);
    else this.keep(content);
  }

  private sign({ signature }: JsonObject): void {
    this.call.message.attach('reasoning', 'reasoning', { signature: asId(signature) });
  }

  private annotate({ annotations }: JsonObject): void {
    for (const note of listOf(annotations)) {
      const source = { url: note.url ?? note.document_uri, title: note.title ?? note.name ?? note.file_name };
      if (asText(note.type).endsWith('_citation')) this.out.citation(source, note, this.call.message.context);
      else this.keep(note);
    }
  }

  private toolOf({ type, id, call_id, name }: JsonObject): ToolCall {
    const tool = {
      id: asId(call_id ?? id) ?? this.out.newId('call'),
      name: asId(name) ?? asText(type).replace(TOOL_STEP, ''),
      providerExecuted: type !== 'function_call',
    };
    this.calls.set(tool.id, tool);
    return tool;
  }

  private writeResult(step: JsonObject): void {
    const tool = this.calls.get(step.call_id) ?? this.toolOf(step);
    const vendor = without(step, 'type', 'call_id', 'name', 'result', 'is_error');
    if (step.is_error === true) this.out.toolFailed(tool, textOfBlocks(step.result), step.result, vendor);
    else this.out.toolCompleted(tool, step.result ?? null, vendor);
  }

  private keep(part: JsonObject): void {
    this.out.keep(part.type, part, this.call.message.context);
  }
}

function callFields(step: JsonObject): JsonObject {
  return without(step, 'type', 'id', 'name', 'arguments');
}
