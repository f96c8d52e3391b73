import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { HttpAgent } from '@ag-ui/client';
import { createAnthropic } from '@ai-sdk/anthropic';
import { createOpenAI } from '@ai-sdk/openai';
import { DefaultChatTransport, readUIMessageStream, simulateReadableStream, stepCountIs, streamText, tool } from 'ai';
import { MockLanguageModelV3 } from 'ai/test';
import { z } from 'zod';
import { connect } from '#libs/emitter';
import { newRunId, runPath } from '../support/api.js';
import { recordings } from '../support/recordings.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const headers = { authorization: `Bearer ${API_KEY}` };
const OVERLOADED = {
  name: 'an error in mid-answer',
  lines: [
    { choices: [{ index: 0, delta: { content: 'Hel' } }] },
    { error: { message: 'Overloaded', code: 'overloaded' } },
  ].map((chunk) => JSON.stringify(chunk)),
};
const RECORDINGS = [...recordings(), OVERLOADED];
const failureOf = ({ lines }) => lines.map((line) => JSON.parse(line).error?.message).find(Boolean);
const weather = tool({ inputSchema: z.object({ location: z.string() }), execute: async () => ({ celsius: 20 }) });

/** Replays the recording whose index begins the path. */
const provider = createServer((request, response) => {
  request.resume();
  // The model is not retried, so a kept connection that times out just as it is reused would fail the test.
  response.writeHead(200, { 'content-type': 'text/event-stream', connection: 'close' });
  response.end(RECORDINGS[request.url.split('/')[1]].lines.map((line) => `data: ${line}\n\n`).join(''));
});

let stack: Stack;
let feed: Awaited<ReturnType<typeof connect>>;
beforeAll(async () => {
  await once(provider.listen(0, '127.0.0.1'), 'listening');
  stack = await startStack({ apps: ['sse'] });
  feed = await connect({ url: stack.url, apiKey: API_KEY });
});
afterAll(async () => {
  await feed.close();
  provider.close().closeAllConnections();
  await stack.stop();
});

function replay(recording) {
  const baseURL = `http://127.0.0.1:${(provider.address() as AddressInfo).port}/${RECORDINGS.indexOf(recording)}`;
  const [openai, anthropic] = [createOpenAI({ baseURL, apiKey: 'none' }), createAnthropic({ baseURL, apiKey: 'none' })];
  const call = { prompt: 'Hi', maxRetries: 0, maxOutputTokens: 100, onError: () => undefined };
  const { type } = JSON.parse(recording.lines[0]);
  if (type === 'message_start')
    return streamText({
      ...call,
      model: anthropic('any'),
      tools: { web_search: anthropic.tools.webSearch_20250305() },
    });
  if (type === 'response.created') {
    const mcp = openai.tools.mcp({ serverLabel: 'any', serverUrl: baseURL });
    return streamText({ ...call, model: openai.responses('any'), tools: { mcp } });
  }
  return streamText({ ...call, model: openai.chat('any'), tools: { weather } });
}

/** The parts that a page shows, less what only the provider cares about. */
async function partsOf(stream) {
  let message;
  for await (message of readUIMessageStream({ stream, terminateOnError: true }));
  return message.parts
    .filter(({ text }) => text !== '')
    .map(({ type, toolName, text, state, input, output, url }) => {
      return { type: toolName ? `tool-${toolName}` : type, text, state, input, output, url };
    });
}

async function shownByUseChat(id) {
  const api = `${stack.url}${runPath(id)}/stream?format=ai-sdk`;
  const transport = new DefaultChatTransport({ headers, prepareReconnectToStreamRequest: () => ({ api }) });
  return partsOf(await transport.reconnectToStream({ chatId: id }));
}

test.each(RECORDINGS.filter((recording) => !failureOf(recording)))(
  '$name is shown as the AI SDK itself would show it',
  async (recording) => {
    const [id, result] = [newRunId(), replay(recording)];
    const piped = await feed.run({ id }, async (run) => {
      const text = await run.pipe(result);
      run.checkpoint('still running');
      return text;
    });
    const [text, usage, expected] = await Promise.all([
      result.text,
      result.usage,
      partsOf(result.toUIMessageStream({ sendSources: true })),
    ]);
    expect(expected.length).toBeGreaterThan(1);
    expect(await shownByUseChat(id)).toEqual(expected);
    expect([piped, (await stack.api.run(id)).text]).toEqual([text, text]);
    const [generation] = await stack.api.history(id, 'types=llm.generation').then((events) => events.slice(1));
    expect(generation.data.usage.output_tokens).toBe(usage.outputTokens);

    const agent = new HttpAgent({ url: `${stack.url}${runPath(id)}/stream`, headers });
    await agent.runAgent();
    const answers = agent.messages.filter(({ role }) => role === 'assistant');
    expect(answers.map(({ content }) => content ?? '').join('')).toBe(text);
    expect(agent.messages.filter(({ role }) => role === 'tool')).toHaveLength((await result.toolResults).length);

    const relayed = newRunId();
    const body = await replay(recording).toUIMessageStreamResponse({ sendSources: true }).text();
    await stack.api.publish(relayed, body, { 'content-type': 'text/event-stream' }, '?format=ai-sdk');
    expect(await shownByUseChat(relayed)).toEqual(expected);
    expect(await stack.api.run(relayed)).toMatchObject({ status: 'completed', text });
  },
);

test.each(RECORDINGS.filter(failureOf))('$name rejects, which fails the run', async (recording) => {
  const [id, message] = [newRunId(), failureOf(recording)];
  await expect(feed.run({ id }, (run) => run.pipe(replay(recording)))).rejects.toThrow(message);
  expect((await stack.api.history(id)).at(-1)).toMatchObject({ type: 'run.failed', data: { error: { message } } });
  // The page gets the SDK's masked text, as it does from the app directly.
  await expect(shownByUseChat(id)).rejects.toThrow(/^An error occurred\.$/);

  const relayed = newRunId();
  const body = await replay(recording).toUIMessageStreamResponse().text();
  await stack.api.publish(relayed, body, { 'content-type': 'text/event-stream' }, '?format=ai-sdk');
  expect((await stack.api.run(relayed)).status).toBe('failed');
});

test('steps, reasoning, a failed tool and a file are carried', async () => {
  const usage = { inputTokens: { total: 3 }, outputTokens: { total: 4 } };
  const block = (kind, delta) =>
    ['start', 'delta', 'end'].map((phase) => ({ type: `${kind}-${phase}`, id: '0', delta }));
  const step = (chunks, unified) => ({
    stream: simulateReadableStream({ chunks: [...chunks, { type: 'finish', finishReason: { unified }, usage }] }),
  });
  const steps = [
    step(
      [...block('reasoning', 'hm'), { type: 'tool-call', toolCallId: 'c', toolName: 'broken', input: '{}' }],
      'tool-calls',
    ),
    step([...block('text', 'Hello'), { type: 'file', mediaType: 'image/png', data: new Uint8Array([1]) }], 'stop'),
  ];
  const result = streamText({
    model: new MockLanguageModelV3({ doStream: async () => steps.shift() }),
    prompt: 'Hi',
    tools: { broken: tool({ inputSchema: z.object({}), execute: () => Promise.reject(new Error('No')) }) },
    stopWhen: stepCountIs(2),
  });
  const id = newRunId();
  await feed.run({ id }, (run) => run.pipe(result));
  expect(await shownByUseChat(id)).toEqual([
    { type: 'step-start' },
    { type: 'reasoning', text: 'hm', state: 'done' },
    { type: 'tool-broken', state: 'output-error', input: {} },
    { type: 'step-start' },
    { type: 'text', text: 'Hello', state: 'done' },
    { type: 'file', url: 'data:image/png;base64,AQ==' },
  ]);
  const generations = (await stack.api.history(id)).filter(({ type }) => type === 'llm.generation');
  expect(generations.map(({ data }) => data.usage)).toEqual(
    Array(2).fill({ input_tokens: 3, output_tokens: 4, total_tokens: 7 }),
  );
});
