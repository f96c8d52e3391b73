import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { makeCertificate } from '../support/certificates.js';
import { envelopesOf } from '../support/envelopes.js';
import { runCli, spawnCli } from '../support/processes.js';
import { TcpProxy } from '../support/proxy.js';
import { freePort, removeDirectory, temporaryDirectory } from '../support/servers.js';
import { API_KEY, startStack } from '../support/stack.js';

let stack, proxy, env, cwd;
const delta = (text) => `${JSON.stringify({ type: 'text.delta', data: { text } })}\n`;
const ENDING = '{"type":"run.completed"}\n';
const cli = (args, stdin = '') => runCli(args, { env, cwd, stdin });
const parse = (lines) => lines.map((line) => JSON.parse(line));

beforeAll(async () => {
  stack = await startStack({ apps: ['sse'] });
  proxy = await TcpProxy.start(stack.url);
  env = { RUNFEED_URL: proxy.url, RUNFEED_API_KEY: API_KEY };
  cwd = temporaryDirectory();
  writeFileSync(join(cwd, 'events'), ENDING);
});
afterAll(() => Promise.all([proxy.close(), stack.stop(), removeDirectory(cwd)]));

test('publish forwards standard input as it arrives, and tail shows it live and safely', async () => {
  const [publish, tail] = [spawnCli(['publish', 'live'], env), spawnCli(['tail', 'live'], env)];
  publish.stdin.write(delta('Hel') + delta('lo \ud83d'));
  await tail.waitForOutput(/Hello /);
  publish.stdin.end(delta('\ude42\x1b[2J\r!') + ENDING);
  expect(await publish.exited).toMatchObject({ code: 0, stdout: 'Published to run live: sequences 1 to 4.\n' });
  const { code, stdout } = await tail.exited;
  expect([code, stdout.replace(/^[\d:]{8} +/gm, '')]).toEqual([
    0,
    '1 text.delta\nHello 🙂\\u001b[2J\\u000d!\n4 run.completed\n',
  ]);
});

test('tail prints a whole message in full, and ends with the tools and tokens that the run has', async () => {
  const text = 'long '.repeat(100);
  await stack.api.publish('totals', [
    { type: 'tool.started', data: { tool_call_id: 'c', name: 'search', arguments: '{"q":"tides"}' } },
    { type: 'tool.completed', data: { tool_call_id: 'c', result: 3 } },
    { type: 'tool.started', data: { name: 'send' } },
    { type: 'message.completed', data: { text } },
    { type: 'llm.generation', data: { usage: { input_tokens: 1200, cached_input_tokens: 200, output_tokens: 7 } } },
    { type: 'run.completed' },
  ]);
  const { stdout } = await cli(['tail', 'totals']);
  expect(stdout).toContain(`message.completed\n${text}\n`);
  expect(stdout).toContain('run.completed\nTools: search, send (cancelled)\nTokens: 1,200 in (200 cached), 7 out\n');
  expect(stdout).toContain('7 out\nCost: unknown\n');
  expect((await cli(['tail', 'totals', '--after', '2'])).stdout).not.toContain('Tools:');
  const frames = parse((await cli(['tail', 'totals', '--format', 'langgraph'])).stdout.trim().split('\n'));
  expect([frames[0], frames.at(-1).event]).toEqual([{ event: 'metadata', data: { run_id: 'totals' } }, 'values']);

  expect(await stack.api.run('totals')).toMatchObject({
    tools: [{ id: 'c', name: 'search', status: 'completed', input: { q: 'tides' }, output: 3 }, { name: 'send' }],
    usage: {
      input_tokens: 1200,
      output_tokens: 7,
      cached_input_tokens: 200,
      cache_write_tokens: 0,
      reasoning_tokens: 0,
    },
  });
});

test('an interrupted file is sent again and stored once', async () => {
  const texts = Array.from({ length: 5000 }, (_, n) => String(n).padEnd(100));
  writeFileSync(join(cwd, 'long.ndjson'), texts.map(delta).join('') + ENDING);
  proxy.cutAfter(300_000);
  const { stdout, stderr } = await cli(['publish', 'long.ndjson', '--json']);
  expect(stderr).toContain('Retrying');
  const answer = JSON.parse(stdout);
  expect(answer).toMatchObject({ first_sequence: 1, last_sequence: 5001 });
  expect(parse(await envelopesOf(stack.url, answer.run_id)).map(({ data }) => data.text)).toEqual([
    ...texts,
    undefined,
  ]);
});

test('tail --json resumes by itself and prints the envelopes exactly', async () => {
  await cli(['publish', '--run', '..'], '{"type":"progress","data":{"n":9007199254740993,"x":1.0}}\n');
  const tail = spawnCli(['tail', '..', '--json'], env);
  await tail.waitForOutput(/9007199254740993,"x":1.0/);
  proxy.cut();
  await cli(['publish', '..', '-'], `${delta('a')}{"type":"tool.started"}\n{"type":"run.failed"}\n`);
  const lines = await envelopesOf(stack.url, '..');
  expect(await tail.exited).toMatchObject({ code: 0, stdout: `${lines.join('\n')}\n` });

  const filtered = await cli(['tail', '..', '--json', '--after', '1', '--exclude', 'text.*']);
  expect(filtered.stdout).toBe(`${lines[2]}\n${lines[3]}\n`);
  expect(await cli(['tail', '..', '--after', '4', '--exit-status'])).toMatchObject({ code: 2, stdout: '' });
});

test('demo calls a tool, streams an answer and says how to replay it', async () => {
  const { code, stdout } = await cli(['demo', '--run', 'shown', '--pace', '0']);
  expect(code).toBe(0);
  expect(stdout).toMatch(/tool\.started.*tool\.completed.*There are 78,498 primes.*run\.completed.*tail shown/s);
  expect(await stack.api.run('shown')).toMatchObject({ status: 'completed', labels: { agent: 'demo' } });
  const again = await cli(['demo', '--run', 'shown']);
  expect(again).toMatchObject({ code: 1, stderr: expect.stringMatching(/^runfeed: .*already ended.*\n$/) });
});

test.each([
  [['publish', 'bad'], /line 2.*JSON/i],
  [['publish', 'missing.json'], /no file missing\.json/],
  [['publish', 'events'], /a file or a run/],
  [['tail', 'a', '--after', 'x'], /--after must be/],
  [['tail', 'a', '--api-key', 'wrong'], /key/],
  [['demo', '--url', 'CLOSED'], /Cannot reach Runfeed at http:\/\/127.*Is `runfeed up` running/],
])('%j fails with one clear line', async (args, message) => {
  const closed = `http://127.0.0.1:${await freePort()}`;
  const { code, stderr } = await cli(
    args.map((arg) => arg.replace('CLOSED', closed)),
    `${delta('a')}{oops}\n`,
  );
  expect(stderr).toMatch(/^runfeed: .*\n$/);
  expect(stderr).toMatch(message);
  expect(code).toBe(1);
});

test.each(['ca', 'site'])('an untrusted certificate (%s) gets advice on certificates', async (name) => {
  const ca = makeCertificate(cwd, 'ca');
  const { cert, key } = name === 'ca' ? ca : makeCertificate(cwd, name, { ca, names: 'IP:127.0.0.1' });
  const port = await freePort();
  const server = createServer({ cert: readFileSync(cert), key: readFileSync(key) });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  try {
    const { code, stderr } = await cli(['runs', '--url', `https://127.0.0.1:${port}`]);
    expect(stderr).toMatch(/^runfeed: Cannot reach .*certificate.*set NODE_EXTRA_CA_CERTS\.\n$/);
    expect(code).toBe(1);
  } finally {
    server.close();
  }
});
