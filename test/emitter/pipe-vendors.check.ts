// `run.pipe()` with the less usual streams of the vendors' real SDKs. What the SDK gives its caller is the right answer.
import { Mistral } from '@mistralai/mistralai';
import { OpenRouter } from '@openrouter/sdk';
import { connect, type Feed } from '#libs/emitter';
import { newRunId, runPath } from '../support/api.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';
import { anthropic, genai, openai, startVendor } from '../support/vendor-sdks.js';

let vendor: Awaited<ReturnType<typeof startVendor>>, stack: Stack, feed: Feed;
beforeAll(async () => {
  process.env.MISTRAL_SDK_TELEMETRY = 'false';
  [vendor, stack] = await Promise.all([startVendor(), startStack({ apps: ['sse'] })]);
  feed = await connect({ url: stack.url, apiKey: API_KEY });
});
afterAll(async () => {
  await feed.close();
  vendor.stop();
  await stack.stop();
});

const ASK = { model: 'any', messages: [{ role: 'user' as const, content: 'When?' }] };
const frame = (record) => `${record.type ? `event: ${record.type}\n` : ''}data: ${JSON.stringify(record)}\n\n`;
const sse = (records) => records.map(frame).join('');
/** Answers each request with the next list of records. */
const serve = (...requests) => vendor.serve({ body: requests.map(sse), contentType: 'text/event-stream' }).url;
const chunk = (delta, finish_reason = null, more = {}) => ({
  id: 'c1',
  object: 'chat.completion.chunk',
  created: 1,
  model: 'm',
  choices: [{ index: 0, delta, finish_reason }],
  ...more,
});

async function all(stream) {
  const items = [];
  for await (const item of await stream) items.push(item);
  return items;
}

async function piped(source) {
  const handle = feed.start(newRunId());
  await handle.pipe(source);
  await handle.complete();
  const [run, events] = await Promise.all([stack.api.run(handle.id), stack.api.history(handle.id)]);
  const dataOf = (type) => events.filter((event) => event.type === type).map(({ data }) => data);
  const calls = dataOf('tool.started').map((data) => [data.name, data.arguments]);
  return { id: handle.id, text: run.text, usage: run.usage, calls, dataOf };
}

test.each(['CONTINUATION', undefined])('joins a Gemini answer whose requests end with %s', async (finishReason) => {
  const request = (responseId, text, promptTokenCount, ending) => [
    { responseId, candidates: [{ content: { parts: [{ text }] } }], usageMetadata: { promptTokenCount } },
    { responseId, candidates: [ending], usageMetadata: { promptTokenCount, candidatesTokenCount: 4 } },
  ];
  const call = () =>
    genai(
      serve(
        request('r1', 'High ', 5, { finishReason, continuationToken: 'YQ==' }),
        request('r2', 'tide ', 9, { finishReason, continuationToken: 'Yg==' }),
        request('r3', 'at noon', 13, { finishReason: 'STOP' }),
      ),
    ).models.generateContentStream({ model: 'any', contents: 'When?' });
  const chunks = await all(call());
  const { promptTokenCount, candidatesTokenCount } = chunks.at(-1).usageMetadata;
  expect(await piped(call())).toMatchObject({
    text: chunks.map(({ text }) => text ?? '').join(''),
    usage: { input_tokens: promptTokenCount, output_tokens: candidatesTokenCount },
  });
});

test('takes the transcript of a spoken answer, which has no finish reason', async () => {
  const records = [
    chunk({ role: 'assistant', audio: { id: 'a1', transcript: 'High ' } }),
    chunk({ audio: { transcript: 'tide', data: 'AAAA' } }),
    chunk({ audio: { expires_at: 9 } }),
    chunk({}, null, { choices: [], usage: { prompt_tokens: 3, completion_tokens: 5, total_tokens: 8 } }),
  ];
  const call = (sent) => openai(serve(sent)).chat.completions.stream(ASK);
  const { choices, usage } = await call(records).finalChatCompletion();
  const run = await piped(call(records));
  expect(run).toMatchObject({
    text: choices[0].message.audio.transcript,
    usage: { output_tokens: usage.completion_tokens },
  });
  expect(run.dataOf('llm.generation')).toMatchObject([{ finish_reason: choices[0].finish_reason }]);
  const cut = openai(serve(records.slice(0, 2))).chat.completions.create({ ...ASK, stream: true });
  await expect(piped(cut)).rejects.toThrow(/broke off/);
});

describe('anthropic', () => {
  const counts = { input_tokens: 3, cache_creation_input_tokens: 50, output_tokens: 1 };
  const call = (content_block, deltas, stop_reason) =>
    anthropic(
      serve([
        { type: 'message_start', message: { id: 'm1', role: 'assistant', model: 'first', content: [], usage: counts } },
        { type: 'content_block_start', index: 0, content_block },
        ...deltas.map((delta) => ({ type: 'content_block_delta', index: 0, delta })),
        { type: 'content_block_stop', index: 0 },
        { type: 'message_delta', delta: { stop_reason }, usage: { output_tokens: 5 } },
        { type: 'message_stop' },
      ]),
    ).beta.messages.stream({ ...ASK, max_tokens: 9 });

  test('books a call to the model that took over, with its cache writes', async () => {
    const fallback = { type: 'fallback', from: { model: 'first' }, to: { model: 'second' } };
    const { model, usage } = await call(fallback, [], 'end_turn').finalMessage();
    const run = await piped(call(fallback, [], 'end_turn'));
    expect(run.dataOf('llm.generation')).toMatchObject([{ model }]);
    expect(run.usage.cache_write_tokens).toBe(usage.cache_creation_input_tokens);
  });

  test('does not offer half a call to a chat', async () => {
    const half = { type: 'input_json_delta', partial_json: '{"port":"Br' };
    const { id } = await piped(call({ type: 'tool_use', id: 't1', name: 'tide', input: {} }, [half], 'max_tokens'));
    const chat = await (await stack.api.fetch(`${runPath(id)}/stream?format=ai-sdk`)).text();
    expect(chat).toContain('tool-input-start');
    expect(chat).not.toContain('tool-input-available');
  });
});

test.each([[[]], [[chunk({ content: 'High' })]]])("fails with llama.cpp's whole message after %j", async (before) => {
  const message = `The request exceeds the context size.${' Try a larger one.'.repeat(9)}`;
  const body = `${sse(before)}error: ${JSON.stringify({ code: 400, message })}\n\ndata: [DONE]\n\n`;
  await expect(piped(new Response(body))).rejects.toThrow(message);
  const answer = await stack.api.publish(newRunId(), body, { 'content-type': 'text/event-stream' }, '?end=true');
  expect(answer).toMatchObject({ run_status: 'failed', run_error: { message } });
});

const openRouter = (serverURL) => new OpenRouter({ serverURL, apiKey: 'none' });

describe.each([
  ['OpenRouter', (url) => openRouter(url).chat.send({ chatRequest: { ...ASK, stream: true } })],
  ['Mistral', (serverURL) => new Mistral({ serverURL, apiKey: 'none' }).chat.stream(ASK)],
])("%s's own SDK", (_, call) => {
  const tool = (index, id, text) => ({ index, id, type: 'function', function: { name: 'tide', arguments: text } });
  const details = { prompt_tokens_details: { cached_tokens: 2, cache_write_tokens: 1 } };
  const records = [
    chunk({ role: 'assistant', content: 'High ' }),
    chunk({ content: 'tide' }),
    chunk({ tool_calls: [tool(0, 'a', '{"portName":"Brest"}'), tool(1, 'b', '{}')] }),
    chunk({}, 'tool_calls', { usage: { prompt_tokens: 4, completion_tokens: 5, total_tokens: 9, ...details } }),
  ];

  test("gives what OpenAI's gathers from the same stream", async () => {
    const { choices, usage } = await openai(serve(records)).chat.completions.stream(ASK).finalChatCompletion();
    const { content, tool_calls } = choices[0].message;
    expect(await piped(call(serve(records)))).toMatchObject({
      text: content,
      calls: tool_calls.map(({ function: called }) => [called.name, JSON.parse(called.arguments)]),
      usage: {
        input_tokens: usage.prompt_tokens,
        output_tokens: usage.completion_tokens,
        cached_input_tokens: usage.prompt_tokens_details.cached_tokens,
        cache_write_tokens: usage.prompt_tokens_details.cache_write_tokens,
      },
    });
  });

  test('fails when the stream breaks off or ends in an error', async () => {
    await expect(piped(call(serve(records.slice(0, 2))))).rejects.toThrow(/broke off/);
    await expect(piped(call(serve([records[0], chunk({}, 'error')])))).rejects.toThrow(/stopped with error/);
  });
});

test("reads a response from OpenRouter's own SDK", async () => {
  const unset = `completed_at error frequency_penalty incomplete_details instructions metadata presence_penalty
    temperature top_p`.split(/\s+/);
  const response = (status, output, more = {}) => ({
    ...Object.fromEntries(unset.map((field) => [field, null])),
    ...{ id: 'r1', object: 'response', created_at: 1, model: 'm', parallel_tool_calls: true },
    ...{ tool_choice: 'auto', tools: [], status, output, ...more },
  });
  const content = [{ type: 'output_text', text: 'High tide', annotations: [] }];
  const output = [
    { type: 'message', id: 'm1', role: 'assistant', status: 'completed', content },
    { type: 'function_call', id: 'f1', call_id: 'a', name: 'tide', arguments: '{"portName":"Brest"}' },
  ];
  const details = { input_tokens_details: { cached_tokens: 2 }, output_tokens_details: { reasoning_tokens: 1 } };
  const usage = { input_tokens: 4, output_tokens: 5, total_tokens: 9, ...details };
  const place = { item_id: 'm1', output_index: 0, content_index: 0, logprobs: [] };
  const records = [
    { type: 'response.created', response: response('in_progress', []) },
    { type: 'response.output_text.delta', delta: 'High ', ...place },
    { type: 'response.completed', response: response('completed', output, { usage }) },
  ].map((record, sequence_number) => ({ ...record, sequence_number }));
  const call = () =>
    openRouter(serve(records)).responses.send({ responsesRequest: { model: 'any', input: 'When?', stream: true } });
  const final = (await all(call())).at(-1).response;
  const run = await piped(call());
  expect(run).toMatchObject({
    text: final.output[0].content[0].text,
    usage: { input_tokens: final.usage.inputTokens, cached_input_tokens: final.usage.inputTokensDetails.cachedTokens },
  });
  expect(run.dataOf('tool.started')).toMatchObject([
    { tool_call_id: final.output[1].callId, arguments: JSON.parse(final.output[1].arguments) },
  ]);
});
