// Tool loops with each vendor's SDK, all at once. Each resends its history until the model calls no tool.
import { newConversation, report } from './report.js';
import Anthropic from '@anthropic-ai/sdk';
import { GoogleGenAI } from '@google/genai';
import { Ollama } from 'ollama';
import OpenAI from 'openai';

const anthropic = new Anthropic();
const openai = new OpenAI();
const google = new GoogleGenAI({ vertexai: false });
// The only SDK that does not read its variable.
const ollama = new Ollama({ host: process.env.OLLAMA_HOST });

async function collect(chunks) {
  const all = [];
  for await (const chunk of await chunks) all.push(chunk);
  return all;
}

/** Each makes one call, adds the answer to the history, and gives the messages that hold its tools' results. */
const TURNS = {
  async anthropic({ model, answered, runTool }, messages, stream) {
    const asked = { model, messages, max_tokens: 99 };
    const { content, usage } = await (stream
      ? anthropic.messages.stream(asked).finalMessage()
      : anthropic.messages.create(asked));
    answered(content[0].text, usage.input_tokens, usage.output_tokens);
    messages.push({ role: 'assistant', content });
    return content.slice(1).map(({ id, name, input }) => ({
      role: 'user',
      content: [{ type: 'tool_result', tool_use_id: id, content: runTool(name, input) }],
    }));
  },
  async chat({ model, answered, runTool }, messages, stream) {
    const { completions } = openai.chat;
    const { choices, usage } = await (stream
      ? completions.stream({ model, messages, stream_options: { include_usage: true } }).finalChatCompletion()
      : completions.create({ model, messages }));
    const { message } = choices[0];
    answered(message.content, usage.prompt_tokens, usage.completion_tokens);
    messages.push(message);
    return (message.tool_calls ?? []).map(({ id, function: call }) => ({
      role: 'tool',
      tool_call_id: id,
      content: runTool(call.name, JSON.parse(call.arguments)),
    }));
  },
  async responses({ model, answered, runTool }, input, stream) {
    const asked = { model, input };
    const { output, usage } = await (stream
      ? openai.responses.stream(asked).finalResponse()
      : openai.responses.create(asked));
    answered(output[0].content[0].text, usage.input_tokens, usage.output_tokens);
    input.push(...output);
    return output.slice(1).map((call) => ({
      type: 'function_call_output',
      call_id: call.call_id,
      output: runTool(call.name, JSON.parse(call.arguments)),
    }));
  },
  async gemini({ model, answered, runTool }, history, stream) {
    const contents = history.map(({ role, content, parts = [{ text: content }] }) => ({ role, parts }));
    const chunks = stream
      ? await collect(google.models.generateContentStream({ model, contents }))
      : [await google.models.generateContent({ model, contents })];
    const parts = chunks.flatMap(({ candidates }) => candidates[0].content.parts);
    const usage = chunks.at(-1).usageMetadata;
    answered(parts.map(({ text }) => text).join(''), usage.promptTokenCount, usage.candidatesTokenCount);
    history.push({ role: 'model', parts });
    return chunks
      .flatMap((chunk) => chunk.functionCalls ?? [])
      .map(({ name, args }) => ({
        role: 'user',
        parts: [{ functionResponse: { name, response: { output: runTool(name, args) } } }],
      }));
  },
  async ollama({ model, answered, runTool }, messages, stream) {
    const answer = ollama.chat({ model, messages, stream });
    const chunks = stream ? await collect(answer) : [await answer];
    const content = chunks.map(({ message }) => message.content).join('');
    const tool_calls = chunks.flatMap(({ message }) => message.tool_calls ?? []);
    answered(content, chunks.at(-1).prompt_eval_count, chunks.at(-1).eval_count);
    messages.push({ role: 'assistant', content, tool_calls });
    return tool_calls.map(({ function: call }) => ({
      role: 'tool',
      tool_name: call.name,
      content: runTool(call.name, call.arguments),
    }));
  },
};

async function converse(model) {
  const conversation = newConversation(model);
  const history = [{ role: 'user', content: conversation.question }];
  for (;;) {
    const results = await TURNS[model.split('-')[0]](conversation, history, model.includes('stream'));
    if (results.length === 0) return conversation;
    history.push(...results);
  }
}

await anthropic.messages.countTokens({ model: 'any', messages: [{ role: 'user', content: 'Only counted' }] });
await report(await Promise.all(process.argv.slice(2).map(converse)));
