// Translates the items of a response that are tool calls or their results.
import type { JsonObject } from '#libs/events';
import type { EventWriter, ToolCall } from '../../core/input/event-writer.js';
import { isFilled, isWholeInput, parsedInput, wasStopped, type ModelCall } from '../../core/input/model-call.js';
import { asId, asText, given, objectOf, without } from '../../core/values.js';

/** The calls whose input comes as deltas. */
const STREAMED = new Set<unknown>(['function_call', 'custom_tool_call', 'mcp_call']);
const INPUT_RECORD = /^response\.(?:function_call_arguments|custom_tool_call_input|mcp_call_arguments)\.(delta|done)$/;
/** The calls that the caller runs, unless the item says otherwise. */
const RUN_BY_CALLER = /^(function|custom_tool|computer|shell|local_shell|apply_patch)_call$/;
const HAS_OUTPUT_ITEM = new Set(['shell_call', 'tool_search_call', 'program']);
const INPUT_FIELDS = ['action', 'actions', 'operation', 'queries', 'code'];
const RESULT_FIELDS = ['output', 'outputs', 'result', 'results', 'tools'];
const HANDLED_FIELDS = ['type', 'call_id', 'name', 'arguments', 'input', 'error', ...INPUT_FIELDS, ...RESULT_FIELDS];

export class ToolItems {
  /** The calls whose input is still coming, by the index of their item. */
  private readonly open = new Map<number, { tool: ToolCall; item: JsonObject; input: string }>();
  private readonly unanswered = new Map<string, ToolCall>();

  constructor(
    private readonly out: EventWriter,
    private readonly call: ModelCall,
  ) {}

  begin(index: number, item: JsonObject): void {
    if (!STREAMED.has(item.type)) return;
    const tool = this.toolOf(item);
    this.open.set(index, { tool, item, input: '' });
    const provider_executed = tool.providerExecuted || undefined;
    this.out.emit('tool.input.started', given({ tool_call_id: tool.id, name: tool.name, provider_executed }));
  }

  /** False if the record is not about the input of an open call. */
  read(index: number, type: string, record: JsonObject): boolean {
    const open = this.open.get(index);
    const stage = INPUT_RECORD.exec(type)?.[1];
    if (!open || !stage) return false;
    if (stage === 'done') open.input = asText(record.arguments ?? record.input ?? open.input);
    else if (isFilled(record.delta)) {
      open.input += record.delta;
      this.out.emit('tool.input.delta', { tool_call_id: open.tool.id, text: record.delta });
    }
    return true;
  }

  /** False if the item is neither a call nor the result of a known one. */
  finish(index: number, item: JsonObject): boolean {
    const type = asText(item.type);
    if (type.endsWith('_output')) return this.readOutput(item);
    if (!type.endsWith('_call') && type !== 'program') return false;
    const open = this.open.get(index);
    this.open.delete(index);
    const tool = open?.tool ?? this.toolOf(item);
    const vendor = without(item, ...HANDLED_FIELDS);
    const input = inputOf(item, open?.input);
    const stopped = item.status !== 'completed' && wasStopped(this.call.finishReason);
    if (tool.providerExecuted) this.out.toolStarted(tool, parsedInput(input), vendor);
    else if (item.status === 'incomplete') this.out.toolCutOff(tool, input, vendor);
    else if (type === 'function_call') this.out.toolWritten(tool, input, vendor, stopped);
    else if (stopped) this.out.toolCutOff(tool, input, vendor);
    else this.out.toolStarted(tool, type === 'custom_tool_call' ? input : parsedInput(input), vendor);
    this.call.callsTools ||= !tool.providerExecuted;
    if (tool.providerExecuted && !HAS_OUTPUT_ITEM.has(type)) this.writeResult(tool, item);
    else this.unanswered.set(tool.id, tool);
    return true;
  }

  /** Settles the calls whose items were never done, as the response ends. */
  end(): void {
    for (const [index, { item, input }] of [...this.open]) {
      const isWhole = this.call.finishReason === 'stop' || isWholeInput(input);
      this.finish(index, { ...item, status: isWhole ? 'completed' : 'incomplete' });
    }
  }

  private toolOf(item: JsonObject): ToolCall {
    const type = asText(item.type);
    const isHosted = objectOf(item.environment).type === 'container_reference';
    const isCallers = item.execution === 'client' || (RUN_BY_CALLER.test(type) && !isHosted);
    const id = asId(item.call_id) ?? asId(item.id) ?? this.out.newId('call');
    return { id, name: asId(item.name) ?? type.replace(/_call$/, ''), providerExecuted: !isCallers };
  }

  /** The result of a tool search has no `call_id`. */
  private readOutput(item: JsonObject): boolean {
    const id = asId(item.call_id);
    const isItsCall = (tool: ToolCall): boolean => `${tool.name}_output` === item.type;
    const tool = id ? this.unanswered.get(id) : [...this.unanswered.values()].find(isItsCall);
    if (!tool) return false;
    this.unanswered.delete(tool.id);
    this.writeResult(tool, item);
    return true;
  }

  /** A web search has no result of its own: what it found is in its `action`. */
  private writeResult(tool: ToolCall, item: JsonObject): void {
    const results = RESULT_FIELDS.map((field) => item[field]);
    const result = results.find((value) => value != null) ?? objectOf(item.action).sources;
    const failed = item.error || item.status === 'failed' || item.status === 'incomplete';
    if (failed) this.out.toolFailed(tool, item.error, result);
    else this.out.toolCompleted(tool, result ?? given({ status: item.status }));
  }
}

function inputOf(item: JsonObject, streamed: string | undefined): unknown {
  const own = item.arguments || streamed || item.input;
  if (own || STREAMED.has(item.type)) return own || '';
  if (item.action) return without(objectOf(item.action), 'sources');
  return given(Object.fromEntries(INPUT_FIELDS.map((field) => [field, item[field]])));
}
