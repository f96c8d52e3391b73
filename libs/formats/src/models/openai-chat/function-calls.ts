// Joins the pieces of a chat completion's tool calls, which may be interleaved.
import { numberOf, type JsonObject } from '#libs/events';
import type { EventWriter, ToolCall } from '../../core/input/event-writer.js';
import { isFilled, isWholeInput, wasStopped, type ModelCall } from '../../core/input/model-call.js';
import { asId, asText, objectOf } from '../../core/values.js';

interface OpenCall {
  tool: ToolCall;
  input: string;
  /** A custom tool's input is free text, not JSON. */
  isCustom: boolean;
  vendor: JsonObject;
}

export class FunctionCalls {
  private readonly byId = new Map<string, OpenCall>();
  private readonly byIndex = new Map<number | undefined, OpenCall>();

  constructor(
    private readonly out: EventWriter,
    private readonly call: ModelCall,
  ) {}

  read(piece: JsonObject): void {
    const { index, id, type, function: called, custom, ...vendor } = piece;
    const { name, arguments: json, input } = objectOf(called ?? custom);
    const text = asText(json ?? input);
    // Mistral's SDKs fill in a missing id as "null".
    const ownId = id === 'null' ? undefined : asId(id);
    let open = this.find(numberOf(index), ownId, name, text);
    if (!open && isFilled(name)) open = this.begin(ownId, name, type === 'custom');
    // Without its name, this is the rest of a call that began in an earlier body.
    if (!open) return this.out.keep('tool_call', piece, this.call.message.context);
    this.byIndex.set(numberOf(index), open).set(undefined, open);
    Object.assign(open.vendor, vendor);
    open.input += text;
    if (text) this.out.emit('tool.input.delta', { tool_call_id: open.tool.id, text }, open.tool.context);
  }

  /** Starts the calls. Only the finish reason says that their input is whole. */
  end(): void {
    const stopped = wasStopped(this.call.finishReason);
    for (const { tool, input, isCustom, vendor } of this.byId.values()) {
      if (!isCustom) this.out.toolWritten(tool, input, vendor, stopped);
      else if (stopped) this.out.toolCutOff(tool, input, vendor);
      else this.out.toolStarted(tool, input, vendor);
    }
    this.byId.clear();
    this.byIndex.clear();
  }

  /** Some vendors give every call the same index or none, some no id, and some repeat the name in each piece. */
  private find(index: number | undefined, id: string | undefined, name: unknown, text: string): OpenCall | undefined {
    const open = this.byIndex.get(index);
    if (!isFilled(name)) return (id ? this.byId.get(id) : undefined) ?? open;
    if (open?.tool.name !== name || (id && id !== open.tool.id)) return undefined;
    return text.startsWith('{') && isWholeInput(open.input) ? undefined : open;
  }

  private begin(ownId: string | undefined, name: string, isCustom: boolean): OpenCall {
    const id = ownId && !this.byId.has(ownId) ? ownId : this.out.newId('call');
    const open = { tool: { id, name }, input: '', isCustom, vendor: {} };
    this.call.endTexts();
    this.call.callsTools = true;
    this.byId.set(id, open);
    this.out.emit('tool.input.started', { tool_call_id: id, name });
    return open;
  }
}
