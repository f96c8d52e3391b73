// The AI SDK's own tool loop, with providers that take their URL and key from the environment.
import { newConversation, report } from './report.js';
import { anthropic } from '@ai-sdk/anthropic';
import { openai } from '@ai-sdk/openai';
import { jsonSchema, stepCountIs, streamText } from 'ai';

globalThis.AI_SDK_LOG_WARNINGS = false;

async function converse(model) {
  const conversation = newConversation(model.modelId);
  const name = `tides_${model.modelId}`;
  const inputSchema = jsonSchema({ type: 'object', properties: { port: { type: 'string' } } });
  const tools = { [name]: { inputSchema, execute: (input) => conversation.runTool(name, input) } };
  const result = streamText({
    model,
    prompt: conversation.question,
    tools,
    stopWhen: stepCountIs(5),
    maxOutputTokens: 99,
  });
  for (const { text, usage } of await result.steps) conversation.answered(text, usage.inputTokens, usage.outputTokens);
  return conversation;
}

await report(await Promise.all([anthropic('one'), openai.chat('two'), openai.responses('three')].map(converse)));
