// Translates Groq's `executed_tools`, which it runs itself. A stream has each twice: as it begins, and with its output.
import type { JsonObject } from '#libs/events';
import { count, type EventWriter, type ToolCall } from '../../core/input/event-writer.js';
import { parsedInput, type ModelCall } from '../../core/input/model-call.js';
import { asId, listOf, objectOf, without } from '../../core/values.js';

export class ExecutedTools {
  /** By index, each with its latest record. */
  private readonly running = new Map<number, { tool: ToolCall; record: JsonObject }>();

  constructor(
    private readonly out: EventWriter,
    private readonly call: ModelCall,
  ) {}

  read(record: JsonObject): void {
    const index = count(record.index);
    const tool = this.running.get(index)?.tool ?? this.start(record);
    this.running.set(index, { tool, record });
    if (record.output == null) return;
    this.running.delete(index);
    this.complete(tool, record);
  }

  /** The answer is finished, so the tools that gave no `output` are too. */
  end(): void {
    for (const { tool, record } of this.running.values()) this.complete(tool, record);
    this.running.clear();
  }

  private start({ name, type, arguments: input }: JsonObject): ToolCall {
    const tool = { id: this.out.newId('call'), name: asId(name) ?? asId(type) ?? 'tool', providerExecuted: true };
    this.call.endTexts();
    this.out.toolStarted(tool, parsedInput(input));
    return tool;
  }

  private complete(tool: ToolCall, record: JsonObject): void {
    this.out.toolCompleted(tool, record.output, without(record, 'index', 'name', 'arguments', 'output'));
    for (const source of [...listOf(objectOf(record.search_results).results), ...listOf(record.browser_results)])
      this.out.citation(source, source, this.call.message.context);
  }
}
