// This module writes the tool calls of vendors that end a call's block before they say why the model stopped.
import type { JsonObject } from '#libs/events';
import type { EventWriter, ToolCall } from './event-writer.js';
import { wasStopped, type ModelCall } from './model-call.js';

/** An empty input is right for a tool without parameters, but is also what the token limit may leave. What follows tells. */
export class ToolBlocks {
  private readonly open = new Map<number, ToolCall>();
  /** The block that stopped with no input, until anything follows it. */
  private empty: number | undefined;

  constructor(
    private readonly out: EventWriter,
    private readonly call: ModelCall,
  ) {}

  begin(index: number, tool: ToolCall): void {
    if (this.empty !== undefined) this.end(this.empty);
    this.announce(tool);
    this.open.set(index, tool);
    this.call.message.beginTool(index, tool);
  }

  stop(index: number): void {
    const tool = this.open.get(index);
    if (!tool) return;
    if (tool.providerExecuted || this.call.message.textOf(index)?.trim()) this.end(index);
    else this.empty = index;
  }

  /** Call it once the finish reason is known. */
  finish(): void {
    for (const index of this.open.keys()) this.end(index, wasStopped(this.call.finishReason));
  }

  /** A call whose input came parsed. The last block of an answer that was stopped may lack some of it. */
  whole(tool: ToolCall, input: unknown, isLast: boolean, vendor?: JsonObject): void {
    this.announce(tool);
    if (isLast && wasStopped(this.call.finishReason)) this.out.toolCutOff(tool, input, vendor);
    else this.out.toolWritten(tool, input, vendor);
  }

  private announce(tool: ToolCall): void {
    this.call.endTexts();
    this.call.callsTools ||= !tool.providerExecuted;
  }

  private end(index: number, isStopped = false): void {
    this.call.message.endBlock(index, undefined, isStopped);
    this.open.delete(index);
    if (this.empty === index) this.empty = undefined;
  }
}
