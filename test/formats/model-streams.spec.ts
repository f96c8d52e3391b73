// A model's or agent's stream, published as its vendor sends it, is right everywhere that a run can be read.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { HttpAgent } from '@ag-ui/client';
import { parseJsonEventStream, readUIMessageStream, uiMessageChunkSchema } from 'ai';
import { INPUT_FORMATS } from '#libs/formats';
import { newRunId, runPath, textOf } from '../support/api.js';
import { ROOT, runCli } from '../support/processes.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';
import { expectRun, expectText, recordedStreams } from '../support/streams.js';

const OWN = recordedStreams(join(ROOT, 'test/fixtures/streams'));

let stack: Stack, receiver: Receiver;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse', 'persister', 'webhook-dispatcher'] });
  receiver = await (await Receiver.start()).register(stack.api, { types: ['*'], labels: { hook: 'yes' }, batch: true });
});
afterAll(() => Promise.all([stack.stop(), receiver.close()]));

async function publish(body, query, contentType, id = newRunId()) {
  const answer = await stack.api.publish(id, body, { 'content-type': contentType }, `?${query}`);
  return { id, answer, run: await stack.api.run(id) };
}

async function readWithAiSdk(id) {
  const { body } = await stack.api.fetch(`${runPath(id)}/stream?format=ai-sdk`);
  const stream = parseJsonEventStream({ stream: body!, schema: uiMessageChunkSchema }).pipeThrough(
    new TransformStream({
      transform: (parsed, out) => (parsed.success ? out.enqueue(parsed.value) : out.error(parsed.error)),
    }),
  );
  let parts = [];
  for await (const message of readUIMessageStream({ stream, terminateOnError: true })) parts = message.parts;
  return {
    text: parts.map((part) => (part.type === 'text' ? part.text : '')).join(''),
    tools: parts.filter((part) => part.toolCallId).map((part) => [part.toolCallId, part.input]),
  };
}

async function readWithAgUi(id) {
  const headers = { authorization: `Bearer ${API_KEY}` };
  const agent = new HttpAgent({ url: `${stack.url}${runPath(id)}/stream?format=ag-ui`, headers });
  await agent.runAgent();
  const messages = agent.messages.filter((message) => message.role === 'assistant');
  const calls = messages.flatMap(({ toolCalls = [] }) => toolCalls);
  return {
    text: messages.map(({ content }) => content ?? '').join(''),
    tools: calls.map((call) => [call.id, JSON.parse(call.function.arguments || '{}')]),
  };
}

test('every input format has a stream of our own', () => {
  const names = INPUT_FORMATS.map(({ name }) => name).filter((name) => name !== 'text');
  expect(new Set(OWN.map(({ format }) => format))).toEqual(new Set(names));
});

describe.each([...OWN, ...recordedStreams()])('$format/$name', ({ format, file, body, contentType, expected }) => {
  const statuses = [expected.failed ?? [true, false]].flat().map((failed) => (failed ? 'failed' : 'completed'));

  test('is right in the API, in Postgres, at a webhook and in both front ends', async () => {
    const id = newRunId();
    await stack.api.post('/v1/runs', { run_id: id, labels: { hook: 'yes' } });
    const { answer, run } = await publish(body, `format=${format}&end=true`, contentType, id);
    expectRun(run, expected);
    expect(statuses).toContain(run.status);
    expect(answer.warnings).toBeUndefined();

    const delivered = await until(() => {
      const events = receiver.events(id);
      return events.at(-1)?.sequence === run.last_sequence && events;
    }, 'the webhook');
    expectText(textOf(delivered), run.text);
    const stored = `SELECT 1 FROM runfeed.runs WHERE run_id = $1 AND status <> 'running'`;
    await until(async () => (await stack.query(stored, [id])).length > 0, 'Postgres');
    const messages = await stack.query(
      `SELECT text FROM runfeed.messages WHERE run_id = $1 AND type = 'text.delta' ORDER BY first_sequence`,
      [id],
    );
    expectText(messages.map(({ text }) => text).join(''), run.text);

    if (run.status !== 'completed') return;
    for (const read of [await readWithAiSdk(id), await readWithAgUi(id)]) {
      expectText(read.text, run.text);
      expect(read.tools).toEqual(run.tools.map((tool) => [tool.id, tool.input]));
    }
  });

  test('is recognised without its name, also as a saved file', async () => {
    for (const { run } of [
      await publish(body, 'end=true', contentType),
      await publish(file, 'end=true', 'application/x-www-form-urlencoded'),
    ]) {
      expectRun(run, expected);
      expect(statuses).toContain(run.status);
    }
  });
});

describe.each(OWN.filter(({ expected }) => !expected.failed))('$format/$name', ({ format, body, contentType }) => {
  test('leaves its run open without `end`, and a second call adds to it', async () => {
    const first = await publish(body, `format=${format}`, contentType);
    expect(first.run.status).toBe('running');
    const { run } = await publish(body, `format=${format}`, contentType, first.id);
    expectText(run.text, first.run.text.repeat(2));
    expect(run.usage.output_tokens).toBe(2 * first.run.usage.output_tokens);
  });

  test('is stored once when it is sent again under its key', async () => {
    const [id, headers] = [newRunId(), { 'content-type': contentType, 'idempotency-key': 'k' }];
    const send = () => stack.api.publish(id, body, headers, '?end=true');
    const [first, run] = [await send(), await stack.api.run(id)];
    expect(await send()).toEqual(first);
    expect(await stack.api.run(id)).toMatchObject({ text: run.text, last_sequence: run.last_sequence });
  });

  test('fails its run, and keeps the text so far, when it is cut inside a record', async () => {
    const whole = await publish(body, `format=${format}&end=true`, contentType);
    const { run } = await publish(body.slice(0, body.indexOf('":', body.length / 2)), 'end=true', contentType);
    expect(run).toMatchObject({ status: 'failed', ending: { error: { code: 'stream_incomplete' } } });
    expect(whole.run.text.slice(0, run.text.length)).toBe(run.text);
  });
});

test("the README's one-line start", async () => {
  const env = { RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY };
  const [, id, file] = /runfeed publish (\S+) --end < (\S+)/.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'))!;
  const outcome = await runCli(['publish', id, '--end'], { env, stdin: readFileSync(join(ROOT, file)) });
  expect(outcome).toMatchObject({ code: 0, stderr: '', stdout: expect.stringContaining('The run is completed.') });
  expect(await stack.api.run(id)).toMatchObject({
    text: expect.stringContaining('High tide'),
    tools: [{ name: 'web_search', status: 'completed', input: { query: 'Brest high tide today' } }],
    usage: { input_tokens: 412, output_tokens: 61 },
  });
});
