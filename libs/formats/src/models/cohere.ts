// Translates Cohere's v2 chat, streamed or whole. Its TypeScript SDK gives the same fields in camel case.
import { isObject, type JsonObject } from '#libs/events';
import { count, type EventWriter, type FinishReason } from '../core/input/event-writer.js';
import type { TokenCounts, ToolCall } from '../core/input/event-writer.js';
import type { InputFormat, Translator } from '../core/input/input-format.js';
import { isUntyped, ModelCall, unlistedReason } from '../core/input/model-call.js';
import { ToolBlocks } from '../core/input/tool-blocks.js';
import { asId, asText, listOf, objectOf } from '../core/values.js';

const STREAMED = /^(message-start|content-(start|delta)|tool-plan-delta|tool-call-(start|delta)|citation-start)$/;
const BLOCK_END = /^(content|tool-call|citation)-end$/;
const HANDLED = new Set(['type', 'delta', 'message', 'logprobs']);
const FINISH_REASONS = new Map<unknown, FinishReason>([
  ['COMPLETE', 'stop'],
  ['STOP_SEQUENCE', 'stop'],
  ['MAX_TOKENS', 'length'],
  ['TOOL_CALL', 'tool-calls'],
  ['ERROR', 'error'],
  ['TIMEOUT', 'error'],
]);

export const cohere: InputFormat = {
  name: 'cohere',
  recognise(record) {
    if (!isObject(record) || record.data !== undefined) return undefined;
    const { type, delta, index } = record;
    if (typeof type !== 'string') return isWhole(record) ? 'surely' : undefined;
    if (type === 'message-end') return reasonOf(objectOf(delta)) ? 'surely' : 'perhaps';
    if (STREAMED.test(type)) return isObject(objectOf(delta).message) ? 'surely' : undefined;
    return BLOCK_END.test(type) && typeof index === 'number' ? 'perhaps' : undefined;
  },
  translator: (out) => new CohereTranslator(out),
};

interface Answer {
  call: ModelCall;
  tools: ToolBlocks;
}

class CohereTranslator implements Translator {
  complete = false;
  private answer: Answer | undefined;

  constructor(private readonly out: EventWriter) {}

  read(value: unknown, frame?: string): void {
    const record = objectOf(value);
    const type = asText(record.type);
    if (type === 'message-start') this.begin().call.note(record, HANDLED);
    else if (type === 'message-end') this.finish(this.answer ?? this.begin(), objectOf(record.delta));
    else if (STREAMED.test(type) || BLOCK_END.test(type)) this.readBlock(this.answer ?? this.begin(), record);
    else if (isWhole(record)) this.readWhole(this.begin(), record);
    else this.out.keep(record.type ?? frame, value);
  }

  end(): void {
    this.answer?.call.close();
    this.answer = undefined;
  }

  private begin(): Answer {
    if (this.answer) this.out.brokeOff();
    this.end();
    this.complete = false;
    const call = new ModelCall(this.out);
    return (this.answer = { call, tools: new ToolBlocks(this.out, call) });
  }

  private readBlock({ call, tools }: Answer, record: JsonObject): void {
    const index = count(record.index);
    const message = objectOf(objectOf(record.delta).message);
    const toolCall = objectOf(message.tool_calls ?? message.toolCalls);
    if (record.logprobs) this.out.keep('logprobs', record.logprobs, call.message.context);
    switch (record.type) {
      case 'content-start':
      case 'content-delta':
        return this.write(call, objectOf(message.content));
      case 'content-end':
        return call.endTexts();
      case 'tool-plan-delta':
        return call.reasoning(message.tool_plan ?? message.toolPlan);
      case 'tool-call-start':
        tools.begin(index, this.toolOf(toolCall));
        return void call.message.toolInput(index, inputOf(toolCall));
      case 'tool-call-delta':
        if (!call.message.toolInput(index, inputOf(toolCall))) this.out.keep(record.type, record);
        return;
      case 'tool-call-end':
        return tools.stop(index);
      case 'citation-start':
        return this.cite(call, objectOf(message.citations));
    }
  }

  private readWhole(answer: Answer, response: JsonObject): void {
    const { call, tools } = answer;
    const message = objectOf(response.message);
    for (const content of listOf(message.content)) this.write(call, content);
    call.reasoning(message.tool_plan ?? message.toolPlan);
    for (const [index, toolCall] of listOf(message.tool_calls ?? message.toolCalls).entries()) {
      tools.begin(index, this.toolOf(toolCall));
      call.message.toolInput(index, inputOf(toolCall));
      tools.stop(index);
    }
    for (const citation of listOf(message.citations)) this.cite(call, citation);
    if (response.logprobs) this.out.keep('logprobs', response.logprobs, call.message.context);
    this.finish(answer, response);
  }

  private write(call: ModelCall, content: JsonObject): void {
    if ((content.text ?? content.thinking) == null && content.type && !/^(text|thinking)$/.test(asText(content.type)))
      return this.out.keep(content.type, content, call.message.context);
    call.reasoning(content.thinking);
    call.text(content.text);
  }

  private toolOf(toolCall: JsonObject): ToolCall {
    return { id: asId(toolCall.id) ?? this.out.newId('call'), name: asId(objectOf(toolCall.function).name) ?? 'tool' };
  }

  /** One passage may rest on several sources. */
  private cite(call: ModelCall, citation: JsonObject): void {
    const sources = listOf(citation.sources);
    if (sources.length === 0) this.out.citation({}, citation, call.message.context);
    for (const source of sources) {
      const fields = objectOf(source.document ?? source.tool_output ?? source.toolOutput);
      this.out.citation(fields, { ...citation, sources: [source] }, call.message.context);
    }
  }

  private finish({ call, tools }: Answer, ending: JsonObject): void {
    const code = reasonOf(ending);
    call.note(ending, HANDLED);
    call.tokens = tokensOf(objectOf(ending.usage));
    call.finishReason = ending.error ? 'error' : (FINISH_REASONS.get(code) ?? unlistedReason(code));
    tools.finish();
    if (call.finishReason !== 'error') call.endTexts();
    else if (ending.error) this.out.fail({ code, message: ending.error });
    else this.out.failFor(code);
    this.complete = true;
    this.end();
  }
}

function reasonOf(ending: JsonObject): string | undefined {
  return asId(ending.finish_reason ?? ending.finishReason);
}

/** Other vendors' choices have the same fields, but their finish reasons are in lower case. */
function isWhole(record: JsonObject): boolean {
  return isUntyped(record) && objectOf(record.message).role === 'assistant' && /^[A-Z_]+$/.test(reasonOf(record) ?? '');
}

/** A model may write `null` for a tool without parameters. */
function inputOf(toolCall: JsonObject): unknown {
  const text = objectOf(toolCall.function).arguments;
  return text === 'null' && toolCall.id ? '{}' : text;
}

/** `tokens` is what the model read and wrote. The billed units leave out Cohere's own prompt. */
function tokensOf(usage: JsonObject): TokenCounts | undefined {
  const tokens = usage.tokens ?? usage.billed_units ?? usage.billedUnits;
  if (!isObject(tokens)) return undefined;
  return {
    input: count(tokens.input_tokens ?? tokens.inputTokens),
    output: count(tokens.output_tokens ?? tokens.outputTokens),
    cached: count(usage.cached_tokens ?? usage.cachedTokens),
  };
}
