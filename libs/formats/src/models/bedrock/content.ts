// Writes the content blocks of one Converse message, streamed or whole. A block's only field names its kind.
import { isObject, type JsonObject } from '#libs/events';
import type { EventWriter, ToolCall } from '../../core/input/event-writer.js';
import type { ModelCall } from '../../core/input/model-call.js';
import { ToolBlocks } from '../../core/input/tool-blocks.js';
import { asId, asText, listOf, objectOf, valueAt } from '../../core/values.js';

export class Content {
  readonly tools: ToolBlocks;
  private readonly calls = new Map<unknown, ToolCall>();
  /** The results of Bedrock's own tools whose blocks are open. */
  private readonly results = new Map<number, JsonObject & { content: JsonObject[] }>();
  private signature = '';

  constructor(
    private readonly out: EventWriter,
    readonly call: ModelCall,
  ) {
    this.tools = new ToolBlocks(out, call);
  }

  start(index: number, block: JsonObject): void {
    if (isObject(block.toolUse)) this.tools.begin(index, this.toolOf(block.toolUse));
    else if (isObject(block.toolResult)) this.results.set(index, { ...block.toolResult, content: [] });
    else this.keep(block);
  }

  grow(index: number, delta: JsonObject): void {
    const result = this.results.get(index);
    if (typeof delta.text === 'string') this.call.text(delta.text);
    else if (isObject(delta.reasoningContent)) this.reason(delta.reasoningContent);
    else if (isObject(delta.citation)) this.cite(delta.citation);
    else if (result && delta.toolResult) result.content.push(...listOf(delta.toolResult));
    else if (!delta.toolUse || !this.call.message.toolInput(index, objectOf(delta.toolUse).input)) this.keep(delta);
  }

  stop(index: number): void {
    const result = this.results.get(index);
    if (result) this.writeResult(result);
    this.results.delete(index);
    this.tools.stop(index);
    this.endTexts();
  }

  whole(block: JsonObject, isLast: boolean): void {
    const { text, toolUse, toolResult, reasoningContent, citationsContent } = block;
    if (typeof text === 'string') this.call.text(text);
    else if (isObject(toolUse)) this.tools.whole(this.toolOf(toolUse), toolUse.input, isLast);
    else if (isObject(toolResult)) this.writeResult(toolResult);
    else if (isObject(reasoningContent)) this.reason(objectOf(reasoningContent.reasoningText ?? reasoningContent));
    else if (isObject(citationsContent)) {
      for (const part of listOf(citationsContent.content)) this.call.text(part.text);
      for (const citation of listOf(citationsContent.citations)) this.cite(citation);
    } else this.keep(block);
    this.endTexts();
  }

  private endTexts(): void {
    this.call.endTexts();
    this.signature = '';
  }

  private reason({ text, signature, redactedContent, ...others }: JsonObject): void {
    this.keep(others);
    const { message } = this.call;
    this.call.reasoning(text);
    if (signature) message.attach('reasoning', 'reasoning', { signature: (this.signature += asText(signature)) });
    if (!redactedContent) return;
    // Bytes, or their base64, which cannot be joined. So each piece is a block.
    message.attach('reasoning', 'reasoning', { redacted: redactedContent });
    message.endBlock('reasoning');
  }

  private toolOf({ toolUseId, name, type }: JsonObject): ToolCall {
    const id = asId(toolUseId) ?? this.out.newId('call');
    const tool = { id, name: asId(name) ?? 'tool', providerExecuted: type === 'server_tool_use' };
    this.calls.set(id, tool);
    return tool;
  }

  private writeResult(result: JsonObject): void {
    const { toolUseId, status, content } = result;
    const tool = this.calls.get(toolUseId) ?? this.toolOf(result);
    if (status !== 'error') return this.out.toolCompleted(tool, content);
    const texts = listOf(content).map((part) => asText(part.text));
    this.out.toolFailed(tool, texts.join(''), content);
  }

  private cite(citation: JsonObject): void {
    const url = valueAt(citation, ['location', 'web', 'url']) ?? citation.source;
    this.out.citation({ url, title: citation.title }, citation, this.call.message.context);
  }

  private keep(block: JsonObject): void {
    const [kind] = Object.keys(block);
    if (kind) this.out.keep(kind, block, this.call.message.context);
  }
}
