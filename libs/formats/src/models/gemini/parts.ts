// Translates the parts of a Gemini candidate: text, thoughts, tool calls and their results.
import { isObject, type JsonObject } from '#libs/events';
import type { EventWriter, ToolCall } from '../../core/input/event-writer.js';
import { isFilled, type ModelCall } from '../../core/input/model-call.js';
import { asId, listOf, objectOf, without } from '../../core/values.js';
import { PartialArguments } from './partial-arguments.js';

const CODE_EXECUTION = 'code_execution';

export class Parts {
  /** The function call whose arguments are still coming. */
  private streaming: { tool: ToolCall; input: PartialArguments; vendor: JsonObject } | undefined;
  /** A result without an id belongs to the oldest of these that has its name. */
  private readonly unanswered: ToolCall[] = [];

  constructor(private readonly out: EventWriter) {}

  read(call: ModelCall, part: JsonObject): void {
    if (isObject(part.functionCall)) return this.readFunctionCall(call, part, part.functionCall);
    if (isObject(part.executableCode)) {
      const { id, ...input } = part.executableCode;
      return this.start(this.begin(call, id, CODE_EXECUTION, true), input, without(part, 'executableCode'));
    }
    if (isObject(part.toolCall)) {
      const { id, toolType, args } = part.toolCall;
      return this.start(this.begin(call, id, toolType, true), args, without(part, 'toolCall'));
    }
    if (part.functionResponse || part.toolResponse || part.codeExecutionResult) return this.readResult(call, part);
    const isText = isFilled(part.text) || (part.text === '' && !part.inlineData && !part.fileData);
    if (isText) this.readText(call, part);
    else this.out.keep('part', part, call.message.context);
  }

  /** Fails the call that promised more arguments, since none will come. */
  cutOffUnfinished(): void {
    const { streaming } = this;
    this.streaming = undefined;
    if (streaming) this.out.toolCutOff(streaming.tool, streaming.input.value, streaming.vendor);
  }

  dropUnfinished(): void {
    this.streaming = undefined;
  }

  private readText(call: ModelCall, part: JsonObject): void {
    const kind = part.thought ? 'reasoning' : 'text';
    call[kind](part.text);
    const hasVendorFields = Object.keys(part).length > (part.thought === undefined ? 1 : 2);
    if (!hasVendorFields) return;
    if (call.message.isOpen(kind)) call.message.attach(kind, kind, without(part, 'text', 'thought'));
    else this.out.keep('part', part, call.message.context);
  }

  private readFunctionCall(call: ModelCall, part: JsonObject, piece: JsonObject): void {
    if (isFilled(piece.name) && !this.continues(piece)) {
      this.cutOffUnfinished();
      const tool = this.begin(call, piece.id, piece.name, false);
      this.streaming = { tool, input: new PartialArguments(), vendor: {} };
      if (piece.willContinue) this.out.emit('tool.input.started', { tool_call_id: tool.id, name: tool.name });
    }
    // Without its name, this is the rest of a call that began in an earlier body.
    if (!this.streaming) return this.out.keep('part', part, call.message.context);

    const { tool, input, vendor } = this.streaming;
    const partials = listOf(piece.partialArgs);
    Object.assign(vendor, without(part, 'functionCall'));
    input.merge(objectOf(piece.args));
    for (const partial of partials) if (!input.add(partial)) this.out.keep('partial_arg', partial);
    if (piece.willContinue || partials.at(-1)?.willContinue) return;
    this.streaming = undefined;
    this.start(tool, input.value, vendor);
  }

  private continues({ id }: JsonObject): boolean {
    return id !== undefined && id === this.streaming?.tool.id;
  }

  private begin(call: ModelCall, id: unknown, name: unknown, providerExecuted: boolean): ToolCall {
    call.endTexts();
    call.callsTools ||= !providerExecuted;
    return { id: asId(id) ?? this.out.newId('call'), name: asId(name) ?? 'tool', providerExecuted };
  }

  private start(tool: ToolCall, input: unknown, vendor: JsonObject): void {
    this.unanswered.push(tool);
    this.out.toolStarted(tool, input, vendor);
  }

  private readResult(call: ModelCall, part: JsonObject): void {
    const result = objectOf(part.functionResponse ?? part.toolResponse ?? part.codeExecutionResult);
    const name = part.codeExecutionResult ? CODE_EXECUTION : (result.name ?? result.toolType);
    const sameId = this.unanswered.findIndex((tool) => tool.id === result.id);
    const at = sameId >= 0 ? sameId : this.unanswered.findIndex((tool) => tool.name === name);
    const [tool] = at >= 0 ? this.unanswered.splice(at, 1) : [];
    if (!tool) return this.out.keep('part', part, call.message.context);

    const output = part.codeExecutionResult ? without(result, 'id') : result.response;
    const codeFailed = result.outcome === 'OUTCOME_FAILED' || result.outcome === 'OUTCOME_DEADLINE_EXCEEDED';
    const error = codeFailed ? result.output || result.outcome : objectOf(result.response).error;
    const vendor = { ...without(part, 'functionResponse', 'toolResponse', 'codeExecutionResult'), parts: result.parts };
    if (error) this.out.toolFailed(tool, error, output, vendor);
    else this.out.toolCompleted(tool, output, vendor);
  }
}
