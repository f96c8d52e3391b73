// What Runfeed makes of each name that the SDKs of Bedrock, Cohere and Gemini's Interactions API declare.
// A test fails when a new version adds one: read it in the format, or see that it is kept, and list it here.
import { decodeCalls } from '../support/decoded-calls.js';
import { declaredStrings } from '../support/sdk-types.js';

const words = (text: string) => text.split(/\s+/).filter(Boolean);
const EVENT = 'Interactions.InteractionSSEEvent';
const declared = declaredStrings(
  `import type * as Bedrock from '@aws-sdk/client-bedrock-runtime';
   import type { Interactions } from '@google/genai';
   import type { Cohere } from 'cohere-ai';
   type Event<Type> = Extract<${EVENT}, { event_type: Type }>;
   type Interaction = Event<'interaction.completed'>['interaction'];`,
  {
    bedrock_reasons: 'Bedrock.StopReason',
    bedrock_usage: 'Fields<Bedrock.TokenUsage>',
    bedrock_events: 'keyof Bedrock.ConverseStreamOutput',
    bedrock_blocks: 'keyof Bedrock.ContentBlock | keyof Bedrock.ContentBlockStart | keyof Bedrock.ContentBlockDelta',
    bedrock_reasoning: 'keyof Bedrock.ReasoningContentBlock | keyof Bedrock.ReasoningContentBlockDelta',
    cohere_reasons: 'Cohere.ChatFinishReason',
    cohere_usage: 'Fields<Cohere.Usage>',
    cohere_events: "Cohere.V2ChatStreamResponse['type']",
    cohere_message: 'keyof Cohere.AssistantMessageResponse',
    cohere_blocks: "Cohere.AssistantMessageResponseContentItem['type']",
    interactions_reasons: "Interaction['status'] | Event<'interaction.status_update'>['status']",
    interactions_usage: "keyof NonNullable<Interaction['usage']>",
    interactions_events: `${EVENT}['event_type']`,
    interactions_blocks: "Event<'step.start'>['step']['type'] | Event<'step.delta'>['delta']['type']",
    interactions_annotations: "Interactions.Annotation['type']",
  } as Record<string, string>,
);

const GEMINI_TOOLS =
  'function code_execution file_search google_maps google_search mcp_server_tool processing retrieval url_context';

test.each([
  ['bedrock_usage', 'inputTokens outputTokens cacheReadInputTokens cacheWriteInputTokens', 'totalTokens cacheDetails'],
  [
    'bedrock_events',
    `messageStart contentBlockStart contentBlockDelta contentBlockStop messageStop metadata internalServerException
     modelStreamErrorException validationException throttlingException serviceUnavailableException`,
    '$unknown',
  ],
  [
    'bedrock_blocks',
    'text toolUse toolResult reasoningContent citation citationsContent',
    'image document video audio guardContent cachePoint searchResult toolAddition toolRemoval $unknown',
  ],
  ['bedrock_reasoning', 'text reasoningText signature redactedContent', '$unknown'],
  [
    'cohere_usage',
    'tokens.inputTokens tokens.outputTokens cachedTokens billedUnits.inputTokens billedUnits.outputTokens',
    'billedUnits.searchUnits billedUnits.classifications',
  ],
  [
    'cohere_events',
    `message-start content-start content-delta content-end tool-plan-delta tool-call-start tool-call-delta
     tool-call-end citation-start citation-end message-end`,
    'debug',
  ],
  ['cohere_message', 'role content toolPlan toolCalls citations', ''],
  ['cohere_blocks', 'text thinking', ''],
  [
    'interactions_usage',
    'total_input_tokens total_output_tokens total_cached_tokens total_thought_tokens total_tool_use_tokens',
    `total_tokens initial_input_tokens grounding_tool_count cached_tokens_by_modality input_tokens_by_modality
     output_tokens_by_modality tool_use_tokens_by_modality`,
  ],
  [
    'interactions_events',
    'interaction.created interaction.status_update interaction.completed step.start step.delta step.stop error',
    '',
  ],
  [
    'interactions_blocks',
    `model_output thought text text_annotation_delta thought_summary thought_signature arguments_delta
     ${GEMINI_TOOLS.replace(/\w+/g, '$&_call $&_result')}`,
    'user_input audio document image video',
  ],
  ['interactions_annotations', 'url_citation file_citation place_citation', 'speech_metadata word_info'],
])('each of the %s is read or kept', (name, read, kept) => {
  expect(declared[name]).toEqual(words(`${read} ${kept}`).sort());
});

test.each([
  {
    format: 'bedrock',
    ending: (stopReason) => ({ messageStop: { stopReason } }),
    meanings: {
      stop: 'end_turn stop_sequence',
      'tool-calls': 'tool_use',
      length: 'max_tokens model_context_window_exceeded',
      'content-filter': 'guardrail_intervened content_filtered',
      failed: 'malformed_model_output malformed_tool_use',
    },
  },
  {
    format: 'cohere',
    ending: (finishReason) => ({ type: 'message-end', delta: { finishReason } }),
    meanings: {
      stop: 'COMPLETE STOP_SEQUENCE',
      'tool-calls': 'TOOL_CALL',
      length: 'MAX_TOKENS',
      failed: 'ERROR TIMEOUT',
    },
  },
  {
    format: 'gemini-interactions',
    ending: (status) => ({ event_type: 'interaction.completed', interaction: { status } }),
    meanings: {
      stop: 'completed',
      'tool-calls': 'requires_action',
      length: 'incomplete budget_exceeded requires_continuation',
      failed: 'failed cancelled queued in_progress',
    },
  },
])('each finish reason of $format has its meaning', ({ format, ending, meanings }) => {
  const meant = Object.entries(meanings).flatMap(([meaning, reasons]) => words(reasons).map((one) => [one, meaning]));
  const found = declared[`${format.replace('gemini-', '')}_reasons`].map((reason) => {
    const run = decodeCalls(undefined, [ending(reason)]);
    return [reason, run.error ? 'failed' : run.finishReason];
  });
  expect(Object.fromEntries(found)).toEqual(Object.fromEntries(meant));
});
