// This module writes the tool calls of vendors that end a call's block before they say why the model stopped.
import type { JsonObject } from '#libs/events';
import type { EventWriter, ToolCall } from './event-writer.js';
import { isWholeInput, type ModelCall } from './model-call.js';

/** An empty input is right for a tool without parameters, but is also what the token limit may leave. What follows tells. */
export class ToolBlocks {
  private readonly open = new Map<number, ToolCall>();
  /** The blocks that stopped with no whole input. */
  private readonly doubtful = new Set<number>();

  constructor(
    private readonly out: EventWriter,
    private readonly call: ModelCall,
  ) {}

  begin(index: number, tool: ToolCall): void {
    for (const earlier of this.doubtful) this.end(earlier, true);
    this.announce(tool);
    this.open.set(index, tool);
    this.call.message.beginTool(index, tool);
  }

  stop(index: number): void {
    const tool = this.open.get(index);
    if (!tool) return;
    if (tool.providerExecuted || isWholeInput(this.call.message.textOf(index))) this.end(index, true);
    else this.doubtful.add(index);
  }

  /** Call it once the finish reason is known. */
  finish(): void {
    for (const index of this.open.keys()) this.end(index, this.stoppedByChoice);
  }

  /** A call whose input came parsed. The last block of an answer that was stopped may lack some of it. */
  whole(tool: ToolCall, input: unknown, isLast: boolean, vendor?: JsonObject): void {
    this.announce(tool);
    if (isLast && !this.stoppedByChoice) this.call.cutOff(tool, input);
    else this.out.toolStarted(tool, input, vendor);
  }

  private get stoppedByChoice(): boolean {
    return this.call.finishReason === 'stop' || this.call.finishReason === 'tool-calls';
  }

  private announce(tool: ToolCall): void {
    this.call.endTexts();
    this.call.callsTools ||= !tool.providerExecuted;
  }

  private end(index: number, mayBeEmpty: boolean): void {
    const text = this.call.message.textOf(index);
    if (text ? isWholeInput(text) : mayBeEmpty) this.call.message.endBlock(index);
    else this.call.cutOff(this.open.get(index)!, text);
    this.open.delete(index);
    this.doubtful.delete(index);
  }
}
