// Every finish reason, block and usage field that the vendors' installed SDKs declare, with what Runfeed makes of it.
// When a new version of an SDK fails this, give the new word a meaning in its format, or list it here as kept.
import { decodeCalls } from '../support/decoded-calls.js';
import { declaredStrings } from '../support/sdk-types.js';

const IMPORTS = `
import type Anthropic from '@anthropic-ai/sdk';
import type * as Google from '@google/genai';
import type * as Mistral from '@mistralai/mistralai/models/components';
import type * as OpenRouter from '@openrouter/sdk/models';
import type * as Ollama from 'ollama';
import type OpenAI from 'openai';
type Snake<S> = S extends \`\${infer A}\${infer B}\` ? \`\${A extends Lowercase<A> ? A : \`_\${Lowercase<A>}\`}\${Snake<B>}\` : S;
type Named<T> = { [K in keyof T as string extends K ? never : K]: T[K] };
`;

type Run = ReturnType<typeof decodeCalls>;

interface Vocabulary {
  /** A TypeScript type whose strings are the words. */
  type: string;
  /** What a stream with the word in it comes to. */
  meaningOf(word: string): string;
  /** The words of each meaning, between spaces. */
  meanings: Record<string, string>;
}

const ending = (run: Run) => (run.error ? 'fails' : run.finishReason);

/** The native events that a block adds to an empty answer; `kept` if it is only stored under its vendor's name. */
function added(run: Run) {
  const types = run.events.map(({ type }) => type).filter((type) => !/^(llm|run)\./.test(type));
  const native = types.filter((type) => /^(text|reasoning|tool|context)\./.test(type));
  return native.at(-1) ?? (types.length > 0 ? 'kept' : 'nothing');
}

/** The counts that a usage field goes into; `kept` if it is only in `vendor`. */
function counted(read: (usage: object) => Run, base: object = {}) {
  return (field: string) => {
    const value = field.split('.').reduceRight((inner, key) => ({ [key]: inner }), 7001 as unknown) as object;
    const [{ usage = {}, vendor }] = read({ ...base, ...value }).dataOf('llm.generation');
    const counts = Object.keys(usage).filter((name) => usage[name] >= 7001 && name !== 'total_tokens');
    const names = counts.map((name) => name.replace(/(_input)?_tokens$/, ''));
    return names.sort().join('+') || (JSON.stringify(vendor).includes('7001') ? 'kept' : 'lost');
  };
}

const message = (fields: object) =>
  decodeCalls('anthropic', [{ type: 'message', content: [], stop_reason: 'end_turn', ...fields }]);
const completion = (choice: object, usage?: object) =>
  decodeCalls('openai-chat', [{ choices: [{ delta: {}, finish_reason: 'stop', ...choice }], usage }]);
const response = (fields: object) =>
  decodeCalls('openai-responses', [{ object: 'response', status: 'completed', output: [], ...fields }]);
const candidate = (fields: object, usageMetadata?: object) =>
  decodeCalls('gemini', [{ candidates: [{ finishReason: 'STOP', ...fields }], usageMetadata }]);
const ollama = (fields: object) => decodeCalls('ollama', [{ done: true, ...fields }]);

const CALL = { function: { name: 'f', arguments: '{}' } };
const CHAT_DELTAS = {
  annotations: [{ url_citation: {} }],
  audio: { transcript: 'x' },
  function_call: CALL.function,
  reasoning_details: [{ text: 'x' }],
  tool_calls: [CALL],
};
/** A result comes after its call. */
const GEMINI_PARTS = {
  text: [{ text: 'x' }],
  thought: [{ text: 'x', thought: true }],
  functionResponse: [{ functionCall: { name: 'f' } }, { functionResponse: { name: 'f' } }],
  toolResponse: [{ toolCall: { toolType: 'f' } }, { toolResponse: { toolType: 'f' } }],
  codeExecutionResult: [{ executableCode: {} }, { codeExecutionResult: {} }],
};

const VOCABULARIES: Record<string, Vocabulary> = {
  anthropicStopReasons: {
    type: 'Anthropic.StopReason | Anthropic.Beta.BetaStopReason',
    meaningOf: (stop_reason) => ending(message({ stop_reason })),
    meanings: {
      stop: 'end_turn stop_sequence',
      length: 'max_tokens model_context_window_exceeded',
      'tool-calls': 'tool_use',
      'content-filter': 'refusal',
      other: 'compaction pause_turn',
    },
  },
  anthropicBlocks: {
    type: "(Anthropic.ContentBlock | Anthropic.Beta.BetaContentBlock)['type']",
    meaningOf: (type) => added(message({ content: [{ type, text: 'x', thinking: 'x', data: 'x' }] })),
    meanings: {
      'text.delta': 'text',
      'reasoning.completed': 'thinking redacted_thinking',
      'tool.started': 'tool_use server_tool_use mcp_tool_use',
      'tool.completed': `advisor_tool_result bash_code_execution_tool_result code_execution_tool_result mcp_tool_result
        text_editor_code_execution_tool_result tool_search_tool_result web_fetch_tool_result web_search_tool_result`,
      kept: 'compaction container_upload fallback mcp_tool_listing',
    },
  },
  anthropicDeltas: {
    type: "(Anthropic.RawContentBlockDelta | Anthropic.Beta.BetaRawContentBlockDelta)['type']",
    meaningOf(type) {
      const delta = { type, text: 'x', thinking: 'x', signature: 'x', partial_json: '{}', citation: {} };
      const call = { type: 'content_block_start', content_block: { type: 'tool_use' } };
      const records = [{ type: 'content_block_delta', delta }, { type: 'message_stop' }];
      return added(decodeCalls('anthropic', type === 'input_json_delta' ? [call, ...records] : records));
    },
    meanings: {
      'text.delta': 'text_delta',
      'reasoning.completed': 'thinking_delta signature_delta',
      'tool.started': 'input_json_delta',
      'context.created': 'citations_delta',
      kept: 'compaction_delta',
    },
  },
  anthropicUsage: {
    type: 'Fields<Anthropic.Usage | Anthropic.Beta.BetaUsage>',
    meaningOf: counted((usage) => message({ usage })),
    meanings: {
      input: 'input_tokens',
      output: 'output_tokens',
      'cached+input': 'cache_read_input_tokens',
      'cache_write+input': 'cache_creation_input_tokens',
      reasoning: 'output_tokens_details.thinking_tokens',
      kept: `cache_creation.ephemeral_1h_input_tokens cache_creation.ephemeral_5m_input_tokens fallback_credit.status
        inference_geo iterations server_tool_use.web_fetch_requests server_tool_use.web_search_requests service_tier speed`,
    },
  },
  chatFinishReasons: {
    type: `OpenAI.ChatCompletionChunk.Choice['finish_reason'] | OpenRouter.ChatFinishReasonEnum
      | Mistral.CompletionResponseStreamChoiceFinishReason | Mistral.ChatCompletionChoice['finishReason']`,
    meaningOf: (finish_reason) => ending(completion({ finish_reason })),
    meanings: {
      stop: 'stop',
      length: 'length model_length',
      'tool-calls': 'tool_calls function_call',
      'content-filter': 'content_filter',
      fails: 'error',
    },
  },
  chatDeltas: {
    type: `keyof OpenAI.ChatCompletionChunk.Choice.Delta | keyof OpenAI.ChatCompletionMessage
      | Snake<keyof OpenRouter.ChatStreamDelta | keyof Mistral.DeltaMessage>`,
    meaningOf: (field) => added(completion({ delta: { [field]: CHAT_DELTAS[field] ?? 'x' } })),
    meanings: {
      'text.delta': 'content refusal audio',
      'reasoning.completed': 'reasoning reasoning_details',
      'tool.started': 'tool_calls function_call',
      'context.created': 'annotations',
      kept: 'metadata tool_call_id',
      nothing: 'role index',
    },
  },
  mistralParts: {
    type: "Mistral.ContentChunk['type']",
    meaningOf: (type) => added(completion({ delta: { content: [{ type, text: 'x', thinking: 'x' }] } })),
    meanings: {
      'text.delta': 'text',
      'reasoning.completed': 'thinking',
      kept: 'document_url file image_url input_audio reference UNKNOWN',
    },
  },
  chatUsage: {
    type: 'Fields<OpenAI.CompletionUsage> | Snake<Fields<OpenRouter.ChatUsage | Named<Mistral.UsageInfo>>>',
    meaningOf: counted((usage) => completion({}, usage)),
    meanings: {
      input: 'prompt_tokens',
      output: 'completion_tokens',
      cached: 'prompt_tokens_details.cached_tokens',
      cache_write: 'prompt_tokens_details.cache_write_tokens',
      reasoning: 'completion_tokens_details.reasoning_tokens',
      kept: `total_tokens prompt_tokens_details.audio_tokens prompt_tokens_details.video_tokens prompt_audio_seconds
        completion_tokens_details.accepted_prediction_tokens completion_tokens_details.audio_tokens
        completion_tokens_details.rejected_prediction_tokens service_tier is_byok cost
        cost_details.server_tool_cost cost_details.upstream_inference_completions_cost cost_details.upstream_inference_cost
        cost_details.upstream_inference_prompt_cost server_tool_use_details.tool_calls_executed
        server_tool_use_details.tool_calls_requested server_tool_use_details.web_search_requests`,
    },
  },
  responseStatuses: {
    type: 'OpenAI.Responses.ResponseStatus',
    meaningOf: (status) => ending(response({ status })),
    meanings: { stop: 'completed', other: 'incomplete', fails: 'cancelled failed in_progress queued' },
  },
  responseIncompleteReasons: {
    type: "OpenAI.Responses.Response.IncompleteDetails['reason']",
    meaningOf: (reason) => ending(response({ status: 'incomplete', incomplete_details: { reason } })),
    meanings: { length: 'max_output_tokens', 'content-filter': 'content_filter' },
  },
  responseItems: {
    type: "OpenAI.Responses.ResponseOutputItem['type']",
    meaningOf(type) {
      const text = { type: type === 'message' ? 'output_text' : 'reasoning_text', text: 'x' };
      const item = { type, call_id: 'a', content: [text] };
      const output = type.endsWith('_output') ? [{ type: 'function_call', call_id: 'a' }, item] : [item];
      return added(response({ output }));
    },
    meanings: {
      'text.delta': 'message',
      'reasoning.completed': 'reasoning',
      'tool.started': `apply_patch_call computer_call custom_tool_call function_call local_shell_call program shell_call
        tool_search_call`,
      'tool.completed': `code_interpreter_call file_search_call image_generation_call mcp_call web_search_call
        apply_patch_call_output computer_call_output custom_tool_call_output function_call_output
        local_shell_call_output program_output shell_call_output tool_search_output`,
      kept: 'additional_tools compaction mcp_approval_request mcp_approval_response mcp_list_tools',
    },
  },
  responseUsage: {
    type: 'Fields<OpenAI.Responses.ResponseUsage>',
    meaningOf: counted((usage) => response({ usage })),
    meanings: {
      input: 'input_tokens',
      output: 'output_tokens',
      cached: 'input_tokens_details.cached_tokens',
      cache_write: 'input_tokens_details.cache_write_tokens',
      reasoning: 'output_tokens_details.reasoning_tokens',
      kept: 'total_tokens',
    },
  },
  geminiFinishReasons: {
    type: '`${Google.FinishReason}`',
    meaningOf: (finishReason) => ending(candidate({ finishReason })),
    meanings: {
      stop: 'STOP',
      length: 'MAX_TOKENS CONTINUATION',
      'content-filter': `BLOCKLIST IMAGE_PROHIBITED_CONTENT IMAGE_RECITATION IMAGE_SAFETY PROHIBITED_CONTENT RECITATION
        SAFETY SPII`,
      other: 'IMAGE_OTHER LANGUAGE NO_IMAGE OTHER',
      fails: 'FINISH_REASON_UNSPECIFIED MALFORMED_FUNCTION_CALL TOO_MANY_TOOL_CALLS UNEXPECTED_TOOL_CALL',
    },
  },
  geminiParts: {
    type: 'keyof Google.Part',
    meaningOf: (field) => added(candidate({ content: { parts: GEMINI_PARTS[field] ?? [{ [field]: { name: 'f' } }] } })),
    meanings: {
      'text.delta': 'text',
      'reasoning.completed': 'thought',
      'tool.started': 'executableCode functionCall toolCall',
      'tool.completed': 'codeExecutionResult functionResponse toolResponse',
      kept: `audioTranscription fileData inlineData mediaProcessing mediaResolution partMetadata speechMetadata
        thoughtSignature videoMetadata`,
    },
  },
  geminiUsage: {
    type: 'Fields<Google.GenerateContentResponseUsageMetadata>',
    meaningOf: counted((usage) => candidate({}, usage), { promptTokenCount: 1 }),
    meanings: {
      input: 'promptTokenCount toolUsePromptTokenCount',
      output: 'candidatesTokenCount',
      cached: 'cachedContentTokenCount',
      'output+reasoning': 'thoughtsTokenCount',
      kept: `cacheTokensDetails candidatesTokensDetails initialPromptTokenCount promptTokensDetails
        toolUsePromptTokensDetails totalTokenCount trafficType`,
    },
  },
  ollamaMessages: {
    type: 'keyof Ollama.Message',
    meaningOf(field) {
      const run = ollama({ message: { [field]: field === 'tool_calls' ? [CALL] : 'x' } });
      return run.dataOf('llm.generation')[0].vendor?.[field] ? 'kept' : added(run);
    },
    meanings: {
      'text.delta': 'content',
      'reasoning.completed': 'thinking',
      'tool.started': 'tool_calls',
      kept: 'images tool_name',
      nothing: 'role',
    },
  },
  // Its `done_reason` is declared as any string, and its counts are the numbers of a record.
  ollamaUsage: {
    type: '{ [K in keyof Ollama.ChatResponse]-?: Ollama.ChatResponse[K] extends number | undefined ? K : never }[keyof Ollama.ChatResponse]',
    meaningOf: counted(ollama),
    meanings: {
      input: 'prompt_eval_count',
      output: 'eval_count',
      kept: 'eval_duration load_duration prompt_eval_duration total_duration',
    },
  },
};

let declared: Record<string, string[]>;
beforeAll(() => {
  const types = Object.entries(VOCABULARIES).map(([name, { type }]) => [name, type]);
  declared = declaredStrings(IMPORTS, Object.fromEntries(types));
});

test.each(Object.entries(VOCABULARIES))('%s are all listed, and mean what is listed', (name, vocabulary) => {
  const listed = Object.entries(vocabulary.meanings).flatMap(([meaning, words]) =>
    words.split(/\s+/).map((word) => [word, meaning]),
  );
  const found = declared[name].map((word) => [word, vocabulary.meaningOf(word)]);
  expect(Object.fromEntries(found)).toEqual(Object.fromEntries(listed));
});
