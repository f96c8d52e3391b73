import { jest } from '@jest/globals';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { createAnthropic } from '@ai-sdk/anthropic';
import { BaseChatModel } from '@langchain/core/language_models/chat_models';
import { AIMessageChunk } from '@langchain/core/messages';
import { ChatGenerationChunk } from '@langchain/core/outputs';
import { tool } from '@langchain/core/tools';
import { createReactAgent } from '@langchain/langgraph/prebuilt';
import { createUIMessageStream, DefaultChatTransport, readUIMessageStream, streamText } from 'ai';
import { z } from 'zod';
import { connect, type Feed } from '#libs/emitter';
import { newRunId, runPath } from '../support/api.js';
import { ROOT } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';
import { asVendorSends, expectRun, expectText, recordedStreams } from '../support/streams.js';
import { SDK_CALLS, startVendor, type Reply } from '../support/vendor-sdks.js';

const [HALF, WHOLE] = ['High tide ', 'High tide at 6 🌊'];
const PIECES = [HALF, WHOLE.slice(HALF.length)];
const chunk = (delta, finish_reason = null) => ({
  id: 'c1',
  object: 'chat.completion.chunk',
  choices: [{ index: 0, delta, finish_reason }],
});
const part = { item_id: 'm1', output_index: 0, content_index: 0 };
const item = (content) => ({ id: 'm1', type: 'message', role: 'assistant', content });
const response = (status, more = {}) => ({ id: 'r1', object: 'response', status, output: [], ...more });
const candidate = (text, finishReason?) => ({ content: { role: 'model', parts: [{ text }] }, finishReason });
const line = (content, done) => ({
  model: 'm',
  created_at: '2026-01-01T00:00:00Z',
  message: { role: 'assistant', content },
  done,
});

/** For each vendor: the records up to HALF, the rest of a call of 3 tokens in and 5 out, and its way to fail. */
const CALLS = {
  anthropic: {
    first: [
      { type: 'message_start', message: { ...item([]), model: 'm', usage: { input_tokens: 3, output_tokens: 1 } } },
      { type: 'content_block_start', index: 0, content_block: { type: 'text', text: '' } },
      { type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text: PIECES[0] } },
    ],
    rest: [
      { type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text: PIECES[1] } },
      { type: 'content_block_stop', index: 0 },
      { type: 'message_delta', delta: { stop_reason: 'end_turn' }, usage: { output_tokens: 5 } },
      { type: 'message_stop' },
    ],
    error: { type: 'error', error: { type: 'overloaded_error', message: 'Too busy' } },
  },
  'openai-chat': {
    first: [chunk({ role: 'assistant', content: PIECES[0] })],
    rest: [chunk({ content: PIECES[1] }), { ...chunk({}, 'stop'), usage: { prompt_tokens: 3, completion_tokens: 5 } }],
    error: { error: { message: 'Too busy', type: 'server_error' } },
  },
  'openai-responses': {
    first: [
      { type: 'response.created', response: response('in_progress') },
      { type: 'response.output_item.added', output_index: 0, item: item([]) },
      { type: 'response.content_part.added', ...part, part: { type: 'output_text', text: '', annotations: [] } },
      { type: 'response.output_text.delta', ...part, delta: PIECES[0] },
    ],
    rest: [
      { type: 'response.output_text.delta', ...part, delta: PIECES[1] },
      { type: 'response.output_item.done', output_index: 0, item: item([{ type: 'output_text', text: WHOLE }]) },
      { type: 'response.completed', response: response('completed', { usage: { input_tokens: 3, output_tokens: 5 } }) },
    ],
    error: { type: 'response.failed', response: response('failed', { error: { code: 'busy', message: 'Too busy' } }) },
  },
  gemini: {
    first: [{ candidates: [candidate(PIECES[0])] }],
    rest: [
      { candidates: [candidate(PIECES[1], 'STOP')], usageMetadata: { promptTokenCount: 3, candidatesTokenCount: 5 } },
    ],
    error: { error: { code: 503, message: 'Too busy', status: 'UNAVAILABLE' } },
  },
  ollama: {
    first: [line(PIECES[0], false)],
    rest: [line(PIECES[1], false), { ...line('', true), done_reason: 'stop', prompt_eval_count: 3, eval_count: 5 }],
    error: { error: 'Too busy' },
  },
};
const FETCHES = Object.keys(CALLS).map((format) => ({ format, sdk: 'fetch', call: (url) => fetch(url) }));

function wire(format, ending?: 'rest' | 'error'): Reply {
  const records = [...CALLS[format].first, ...(ending ? [CALLS[format][ending]].flat() : [])];
  return asVendorSends(
    format,
    records.map((record) => JSON.stringify(record)),
    ending === 'rest',
  );
}

let stack: Stack;
let feed: Feed;
let vendor: Awaited<ReturnType<typeof startVendor>>;
beforeAll(async () => {
  // LangChain sends traces if the environment asks for them.
  for (const name of Object.keys(process.env)) if (/^LANG(SMITH|CHAIN)_/.test(name)) delete process.env[name];
  [vendor, stack] = await Promise.all([startVendor(), startStack({ apps: ['sse'] })]);
  feed = await connect({ url: stack.url, apiKey: API_KEY, onError: () => undefined, onWarning: () => undefined });
});
afterAll(async () => {
  await feed.close();
  vendor.stop();
  await stack.stop();
});

/** Pipes into a new run, and gives how the pipe settled and the run as it was then. */
async function piped(source, options?) {
  const handle = feed.start(newRunId());
  const outcome = await handle.pipe(source, options).then(
    (text) => ({ text, error: undefined }),
    (error) => ({ text: undefined, error }),
  );
  await handle.flush();
  const [run, events] = await Promise.all([stack.api.run(handle.id), stack.api.history(handle.id)]);
  await handle.complete();
  expect(run.status).toBe('running');
  return { ...outcome, run, events, id: handle.id };
}

describe.each([...SDK_CALLS, ...FETCHES])('$format by $sdk', ({ format, sdk, call }) => {
  test('gives the text, and the run has the usage', async () => {
    const { text, error, run, events } = await piped(call(vendor.serve(wire(format, 'rest')).url));
    expect([error, text, run.text]).toEqual([undefined, WHOLE, WHOLE]);
    expect(run.usage).toMatchObject({ input_tokens: 3, output_tokens: 5 });
    expect(JSON.stringify(events)).not.toContain('content-type');
  });

  test.each([undefined, 'reset'] as const)('rejects when it breaks off (%s), and keeps the text', async (after) => {
    const { error, run } = await piped(call(vendor.serve({ ...wire(format), after }).url));
    expect(error?.message).toEqual(
      after ? expect.any(String) : expect.stringMatching(/broke off|finish_reason|done|ended/),
    );
    // A reset may overtake the bytes before it.
    expect(after ? [HALF, ''] : [HALF]).toContain(run.text);
  });

  test("rejects with the vendor's message, and keeps the text", async () => {
    const { error, run } = await piped(call(vendor.serve(wire(format, 'error')).url));
    expect([error?.message, run.text]).toEqual(['Too busy', HALF]);
  });

  test("rejects with the vendor's message when the call is refused", async () => {
    const body = JSON.stringify({ error: format === 'ollama' ? 'No such model' : { message: 'No such model' } });
    const { error } = await piped(call(vendor.serve({ status: 404, contentType: 'application/json', body }).url));
    expect([error.message, error.status ?? error.status_code]).toEqual([expect.stringContaining('No such model'), 404]);
  });

  test('is stopped by a cancel while it is silent', async () => {
    const [id, served] = [newRunId(), vendor.serve({ ...wire(format), after: 'stall' })];
    const outcome = feed.run(id, (run) => run.pipe(call(served.url))).catch((error) => error);
    await until(async () => (await stack.api.run(id)).text === HALF);
    await stack.api.post(`${runPath(id)}/cancel`, { reason: 'Enough' });
    expect(await outcome).toMatchObject({ runStatus: 'cancelled', reason: 'Enough' });
    // Google's stream is a bare generator, which only the call's own `abortSignal` can interrupt.
    if (sdk !== 'generateContentStream') await until(served.closed);
  });
});

for (const stream of [...recordedStreams(join(ROOT, 'test/fixtures/streams')), ...recordedStreams()]) {
  const calls = SDK_CALLS.filter(({ format, helper }) => format === stream.format && !helper);
  test.each([...calls, FETCHES[0]])(`${stream.format}/${stream.name} by $sdk`, async ({ call }) => {
    const { text, error, run } = await piped(call(vendor.serve(stream).url));
    expectRun(run, stream.expected);
    if (stream.expected.failed !== null) expect(error).toEqual(stream.expected.failed ? expect.anything() : undefined);
    if (!error) expectText(text, stream.expected.text);
  });
}

describe('bytes', () => {
  const bytesOf = (text) => [...Buffer.from(text)].map((byte) => Uint8Array.of(byte));
  const { body } = wire('anthropic', 'rest');

  test('may be split anywhere, and be a stream, an iterable or a whole body', async () => {
    for (const source of [bytesOf(body), Readable.from(bytesOf(body)), new Response(body).body, Buffer.from(body)])
      expect((await piped(source)).text).toBe(WHOLE);
  });

  test('that are cut at any place reject', async () => {
    const local = await connect({ handlers: [] });
    for (let length = 0; length < Buffer.byteLength(body.trimEnd()); length++) {
      const cut = new Response(Buffer.from(body).subarray(0, length));
      await expect(local.run((run) => run.pipe(cut))).rejects.toMatchObject({ code: 'stream_incomplete' });
    }
    await local.close();
  });

  test('are plain text only with that format, and strings are a body only with a format', async () => {
    expect((await piped(bytesOf(WHOLE), { format: 'text' })).run.text).toBe(WHOLE);
    expect((await piped(new Response(`${WHOLE}\n`))).error.message).toMatch(/pass the format "text"/);
    expect((await piped(new Response(WHOLE))).error.message).toMatch(/pass the format "text"/);
    expect((await piped([body])).text).toBe(body);
    expect((await piped([body], { format: 'anthropic' })).text).toBe(WHOLE);
  });
});

test.each([
  ['an answer that was not streamed', { choices: [] }, undefined, /stream: true/],
  ['objects of no known format', [{ word: 'Hi' }], undefined, /"word".*pass "format"/],
  ['an unknown format', [], 'claude', /must be one of .*anthropic/],
  ['the wrong format', CALLS.anthropic.first, 'gemini', /looks like format=anthropic/],
  ['a stream of only an error', [{ error: { message: 'No credit' } }], undefined, /^No credit$/],
  ["a proxy's error page", new Response('Bad gateway', { status: 502 }), undefined, /^Bad gateway$/],
  ['an empty error', new Response(null, { status: 500 }), undefined, /status 500/],
])('%s is named in the rejection', async (_, source, format, message) => {
  expect((await piped(source, { format })).error.message).toMatch(message);
});

test("a helper's error is not lost when it came before the pipe, and a spent helper does not hang it", async () => {
  const { call } = SDK_CALLS.find(({ sdk }) => sdk === 'chat.completions.stream');
  for (const [ending, message] of [
    ['error', /Too busy/],
    ['rest', /already ended/],
  ] as const) {
    const helper: any = call(vendor.serve(wire('openai-chat', ending)).url); // eslint-disable-line @typescript-eslint/no-explicit-any
    await helper.done().catch(() => undefined);
    expect((await piped(helper)).error.message).toMatch(message);
  }
});

test('a stream that arrives after the cancel is stopped', async () => {
  const [run, served] = [feed.start(), vendor.serve({ ...wire('anthropic'), after: 'stall' })];
  const outcome = run.pipe(SDK_CALLS[0].call(served.url)).catch((error) => error);
  let arrive;
  const late = run.pipe(new Promise((resolve) => (arrive = resolve))).catch((error) => error);
  await run.cancel('Enough');
  expect([(await outcome).reason, (await late).reason]).toEqual(['Enough', 'Enough']);
  let cancelled = false;
  arrive(new ReadableStream({ cancel: () => void (cancelled = true) }));
  await until(() => cancelled && served.closed());
});

describe('LangGraph', () => {
  /** Calls the tool, and then answers. */
  class ScriptedModel extends BaseChatModel {
    bindTools = () => this;

    _llmType() {
      return 'scripted';
    }

    async *_streamResponseChunks(messages, _, manager) {
      const call = { id: 'call_1', name: 'tides', index: 0 };
      const script =
        messages.length === 1
          ? [
              { tool_call_chunks: [{ ...call, args: '{"port":' }] },
              { tool_call_chunks: [{ index: 0, args: '"Brest"}' }] },
            ]
          : PIECES.map((content) => ({ content }));
      for (const fields of script) {
        const message = new AIMessageChunk({ id: `m${messages.length}`, content: '', ...fields });
        const chunk = new ChatGenerationChunk({ message, text: message.text });
        yield chunk;
        await manager?.handleLLMNewToken(chunk.text, undefined, undefined, undefined, undefined, { chunk });
      }
    }

    async _generate(messages, options, manager) {
      const chunks = [];
      for await (const chunk of this._streamResponseChunks(messages, options, manager)) chunks.push(chunk);
      return { generations: [chunks.reduce((all, next) => all.concat(next))] };
    }
  }
  const tides = tool(() => 'At 6', { name: 'tides', description: 'Tides', schema: z.object({ port: z.string() }) });
  const graph = createReactAgent({ llm: new ScriptedModel({}), tools: [tides] });

  test.each([
    { streamMode: ['messages', 'updates'] },
    { streamMode: ['messages', 'updates'], subgraphs: true },
    { streamMode: ['messages', 'updates'], encoding: 'text/event-stream' },
    { streamMode: 'messages' },
    { streamMode: 'updates' },
    { streamMode: 'values' },
  ])('an agent that calls a tool and answers, with %j', async (options) => {
    const { text, error, run } = await piped(
      graph.stream({ messages: [{ role: 'user', content: 'When?' }] }, options as never),
    );
    expect([error, text, run.text]).toEqual([undefined, WHOLE, WHOLE]);
    expect(run.tools).toEqual([
      { id: 'call_1', name: 'tides', status: 'completed', input: { port: 'Brest' }, output: 'At 6' },
    ]);
  });
});

describe('the AI SDK', () => {
  const result = (ending?) => {
    const model = createAnthropic({ baseURL: vendor.serve(wire('anthropic', ending)).url, apiKey: 'none' })('any');
    return streamText({ model, prompt: 'Hi', maxOutputTokens: 9, maxRetries: 0, onError: () => undefined });
  };
  const onError = (error) => error.message;

  describe.each([
    ['a result', (given) => given],
    ['its fullStream', (given) => given.fullStream],
    ['a result with only a stream', (given) => ({ stream: given.fullStream })],
    ['a UI message stream', (given) => given.toUIMessageStream({ onError })],
    ['its Response', (given) => given.toUIMessageStreamResponse({ onError })],
  ])('%s', (_, formOf) => {
    test('gives the text, and a page shows it once', async () => {
      const { text, run, id } = await piped(formOf(result('rest')));
      expect([text, run.text]).toEqual([WHOLE, WHOLE]);
      const api = `${stack.url}${runPath(id)}/stream?format=ai-sdk`;
      const headers = { authorization: `Bearer ${API_KEY}` };
      const transport = new DefaultChatTransport({ headers, prepareReconnectToStreamRequest: () => ({ api }) });
      const stream = await transport.reconnectToStream({ chatId: id });
      let message;
      for await (message of readUIMessageStream({ stream, terminateOnError: true }));
      expect(message.parts).toMatchObject([{ type: 'step-start' }, { type: 'text', text: WHOLE, state: 'done' }]);
    });

    test.each([
      [undefined, /broke off/],
      ['error', /^Too busy$/],
    ])('rejects after the ending %s, and keeps the text', async (ending, message) => {
      const { error, run } = await piped(formOf(result(ending)));
      expect([error?.message, run.text]).toEqual([expect.stringMatching(message), HALF]);
    });
  });

  test("a result's events are native ones, with the caller's context", async () => {
    const { events } = await piped(result('rest'), { context: { node: 'writer' } });
    const context = { node: 'writer', message_id: events[3].context.message_id, block_id: '0' };
    expect(events.slice(1).map(({ type, data, context, source }) => ({ type, data, context, source }))).toMatchObject([
      { type: 'ai-sdk.start' },
      { type: 'step.started', data: { name: 'model', kind: 'llm' } },
      { type: 'message.started', context },
      ...events.slice(4, -4).map(() => ({ type: 'text.delta', context, source: undefined })),
      { type: 'message.completed', data: { text: WHOLE }, context },
      {
        type: 'llm.generation',
        data: { model: 'm', usage: { input_tokens: 3, output_tokens: 5 }, finish_reason: 'stop' },
      },
      { type: 'step.completed', data: { duration_ms: expect.any(Number) } },
      { type: 'ai-sdk.finish', data: { finishReason: 'stop' } },
    ]);
  });

  test('a stream written by hand needs no start or finish', async () => {
    const chunks = [
      { type: 'data-status', data: { at: 1 } },
      ...['start', 'delta', 'end'].map((phase) => ({ type: `text-${phase}`, id: 't', delta: WHOLE })),
    ];
    const { text, events } = await piped(
      createUIMessageStream({ execute: ({ writer }) => chunks.forEach((one) => writer.write(one as never)) }),
    );
    expect([text, events[1].type]).toEqual([WHOLE, 'custom:status']);
  });

  test('a result that cannot be stored is left out, and an abort rejects', async () => {
    const output: { self?: unknown } = {};
    output.self = output;
    const parts = [{ type: 'tool-result', toolCallId: 'c', toolName: 'loop', output }, { type: 'abort' }];
    const { error, events } = await piped({ fullStream: parts });
    expect(events[1].data).toEqual({ tool_call_id: 'c', name: 'loop', result_error: expect.any(Object) });
    expect(error.name).toBe('AbortError');
  });
});

describe("the emitter's own events", () => {
  test('are never taken for a foreign format', async () => {
    const id = newRunId();
    await feed.run(id, (run) => run.emit({ type: 'token', content: 'Hi', data: { mine: true } }));
    expect((await stack.api.history(id))[1]).toMatchObject({ type: 'token', content: 'Hi', data: { mine: true } });
  });

  test("that are near misses are warned of once, as are the server's warnings", async () => {
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => undefined);
    const heard = [];
    for (const onWarning of [undefined, ({ code }, runId) => heard.push([code, runId])]) {
      const own = await connect({ url: stack.url, apiKey: API_KEY, onWarning });
      await own.run(onWarning ? 'warned' : newRunId(), (run) => {
        for (const type of ['text_delta', 'billing.charged', 'text_delta']) run.emit(type, { text: 'Hi' });
        // Only the server sees what this is encoded as.
        run.emit('text.delta', { text: 'Hi', toJSON: () => ({ delta: 'Hi' }) } as never);
      });
      await own.close();
    }
    const printed = warn.mock.calls.flat();
    warn.mockRestore();
    expect(heard).toEqual([
      ['unknown_type', 'warned'],
      ['misplaced_field', 'warned'],
    ]);
    expect(printed).toEqual([expect.stringContaining('"text.delta"?'), expect.stringContaining('"data.delta"')]);
  });
});
