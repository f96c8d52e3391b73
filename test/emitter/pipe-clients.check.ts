// `run.pipe()` with the real clients of Bedrock, Cohere and Gemini's Interactions API, against loopback servers.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http2';
import type { AddressInfo } from 'node:net';
import { crc32 } from 'node:zlib';
import { BedrockRuntimeClient, ConverseCommand, ConverseStreamCommand } from '@aws-sdk/client-bedrock-runtime';
import { GoogleGenAI } from '@google/genai';
import { CohereClientV2 } from 'cohere-ai';
import { connect } from '#libs/emitter';
import { asVendorSends } from '../support/streams.js';
import { startVendor } from '../support/vendor-sdks.js';

process.env.AWS_EC2_METADATA_DISABLED = 'true';

const linesOf = (format) => readFileSync(`test/fixtures/streams/${format}/tide.ndjson`, 'utf8').trim().split('\n');
const json = (body) => ({ body: JSON.stringify(body), contentType: 'application/json' });
const TEXT = 'Let me look up the tide table.';
const ANSWER = {
  text: TEXT,
  error: undefined,
  'reasoning.delta': [{ text: 'The user wants the high tide.' }],
  'tool.started': [{ name: 'tide_table', arguments: { port: 'Brest' } }],
  'context.created': [{ url: 'https://tides.example/brest', title: 'Tides' }],
  'llm.generation': [
    { finish_reason: 'tool-calls', usage: { input_tokens: 52, output_tokens: 31, cached_input_tokens: 30 } },
  ],
};

/** What `pipe` gave, and the events' data by type. */
async function piped(source) {
  const seen = { text: undefined, error: undefined };
  const feed = await connect({ handlers: [({ type, data }) => void (seen[type] ??= []).push(data)] });
  await feed.run(async (run) => (seen.text = await run.pipe(source))).catch((error) => (seen.error = error));
  await feed.close();
  return seen;
}

let vendor: Awaited<ReturnType<typeof startVendor>>;
beforeAll(async () => (vendor = await startVendor()));
afterAll(() => vendor.stop());

describe('Bedrock', () => {
  const records = linesOf('bedrock').map((line) => JSON.parse(line));
  const input = { modelId: 'any', messages: [] };
  // This client speaks HTTP/2.
  const server = createServer((request, response) => (request.resume(), response.end(body)));
  let body: Buffer | string, client: BedrockRuntimeClient;
  beforeAll(async () => {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    client = new BedrockRuntimeClient({
      endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
      region: 'us-east-1',
      credentials: { accessKeyId: 'none', secretAccessKey: 'none' },
      defaultsMode: 'standard',
      maxAttempts: 1,
    });
  });
  afterAll(() => (client.destroy(), once(server.close(), 'close')));

  const uint32 = (value) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex');
  const checked = (...parts) => Buffer.concat([...parts, uint32(crc32(Buffer.concat(parts)))]);
  const header = (name, value) =>
    Buffer.from([name.length, ...Buffer.from(name), 7, 0, value.length, ...Buffer.from(value)]);

  /** One message of AWS's binary event stream. */
  function frame(record) {
    const [[kind, event]] = Object.entries(record);
    const type = kind.endsWith('Exception') ? 'exception' : 'event';
    const headers = Buffer.concat([header(':message-type', type), header(`:${type}-type`, kind)]);
    const payload = Buffer.from(JSON.stringify(event));
    return checked(checked(uint32(16 + headers.length + payload.length), uint32(headers.length)), headers, payload);
  }

  function stream(sent) {
    body = Buffer.concat(sent.map(frame));
    return client.send(new ConverseStreamCommand(input));
  }

  test('a response and its stream are read, with bytes as base64', async () => {
    for (const source of [() => stream(records), async () => (await stream(records)).stream])
      expect(await piped(source())).toMatchObject({
        ...ANSWER,
        'reasoning.completed': [{ vendor: { signature: 'c2ln' } }, { vendor: { redacted: 'AAH/' } }],
      });
  });

  test('a whole response is read', async () => {
    const citations = [{ title: 'Tides', location: { web: { url: 'https://tides.example/brest' } } }];
    const content = [
      { reasoningContent: { reasoningText: ANSWER['reasoning.delta'][0] } },
      { citationsContent: { content: [{ text: TEXT }], citations } },
      { toolUse: { toolUseId: 't1', name: 'tide_table', input: { port: 'Brest' } } },
    ];
    const output = { message: { role: 'assistant', content } };
    body = JSON.stringify({ output, stopReason: 'tool_use', ...records.at(-1).metadata });
    const seen = await piped(client.send(new ConverseCommand(input)));
    expect(seen).toMatchObject(ANSWER);
    expect(seen['llm.generation'][0].vendor).not.toHaveProperty('$metadata');
  });

  test("an exception in the stream is the SDK's own", async () => {
    const seen = await piped(stream([...records.slice(0, 7), { throttlingException: { message: 'Slow down' } }]));
    expect(seen.error).toMatchObject({ name: 'ThrottlingException', message: 'Slow down' });
    expect(seen['error.reported']).toMatchObject([{ error: { message: 'Slow down' } }]);
  });

  test.each([0, 12])('a stream that stops after %i events broke off', async (length) => {
    const seen = await piped(stream(records.slice(0, length)));
    expect(seen.error).toMatchObject({ code: 'stream_incomplete' });
    expect(seen['tool.started']).toBeUndefined();
  });
});

describe('Cohere', () => {
  const request = { model: 'any', messages: [] };
  const client = (reply) => new CohereClientV2({ token: 'none', baseUrl: vendor.serve(reply).url, maxRetries: 0 });
  const records = linesOf('cohere').map((line) => JSON.parse(line));

  test('a stream is read', async () => {
    expect(await piped(client(asVendorSends('cohere', linesOf('cohere'))).chatStream(request))).toMatchObject(ANSWER);
  });

  test('a whole response is read', async () => {
    const message = {
      role: 'assistant',
      tool_plan: ANSWER['reasoning.delta'][0].text,
      content: [{ type: 'text', text: TEXT }],
      tool_calls: [{ id: 't1', type: 'function', function: { name: 'tide_table', arguments: '{"port":"Brest"}' } }],
      citations: [records[5].delta.message.citations],
    };
    expect(await piped(client(json({ id: 'c1', message, ...records.at(-1).delta })).chat(request))).toMatchObject(
      ANSWER,
    );
  });
});

describe("Gemini's Interactions API", () => {
  const create = (reply, stream) =>
    new GoogleGenAI({
      vertexai: false,
      apiKey: 'none',
      httpOptions: { baseUrl: vendor.serve(reply).url, fetch },
    }).interactions.create({ model: 'any', input: 'Hi', stream });
  const lines = linesOf('gemini-interactions');

  test('a stream is read', async () => {
    expect(await piped(create(asVendorSends('gemini-interactions', lines), true))).toMatchObject(ANSWER);
  });

  test('an error in the stream rejects with its message', async () => {
    const error = JSON.stringify({ event_type: 'error', error: { code: 'unavailable', message: 'Too busy' } });
    const seen = await piped(create(asVendorSends('gemini-interactions', [...lines.slice(0, 8), error]), true));
    expect(seen.error).toMatchObject({ message: 'Too busy' });
  });

  test('a whole interaction is read', async () => {
    const annotations = [{ type: 'url_citation', ...ANSWER['context.created'][0] }];
    const steps = [
      { type: 'thought', summary: [{ type: 'text', ...ANSWER['reasoning.delta'][0] }] },
      { type: 'model_output', content: [{ type: 'text', text: TEXT, annotations }] },
      { type: 'function_call', id: 't1', name: 'tide_table', arguments: { port: 'Brest' } },
    ];
    const interaction = await create(json({ ...JSON.parse(lines.at(-1)).interaction, steps }), false);
    expect(await piped(interaction)).toMatchObject({ ...ANSWER, text: interaction.output_text });
  });
});
