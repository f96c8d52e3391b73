// Real programs, with and without `runfeed exec`: neither they nor the vendor can tell, and the run is what they were given.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect, createServer as createTcpServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { newRunId } from '../support/api.js';
import { makeCertificate } from '../support/certificates.js';
import { ROOT, spawnCli, TestProcess } from '../support/processes.js';
import { removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';
import { FLOOD_BYTES, startVendor } from './vendor.js';

const KEY = 'vendor-key-8c1f5e';
const NO_PROXIES = ['HTTP_PROXY', 'HTTPS_PROXY', 'ALL_PROXY', 'NO_PROXY'].flatMap((name) => [name, name.toLowerCase()]);

let stack: Stack;
let vendor: Awaited<ReturnType<typeof startVendor>>;
beforeAll(async () => {
  [stack, vendor] = await Promise.all([startStack({ apps: ['sse'] }), startVendor()]);
});
afterAll(async () => {
  vendor?.stop();
  await stack?.stop();
});

const program = (name: string, ...args: string[]) => [join(ROOT, 'test/exec/programs', name), ...args];
const environment = () => ({
  ...Object.fromEntries(NO_PROXIES.map((name) => [name, undefined])),
  ...vendor.env,
  ...{ ANTHROPIC_API_KEY: KEY, OPENAI_API_KEY: KEY, GEMINI_API_KEY: KEY },
  ...{ ANTHROPIC_AUTH_TOKEN: undefined, GOOGLE_API_KEY: undefined },
});

function exec(args: string[], env = {}) {
  const runId = newRunId();
  const settings = { ...environment(), RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY, ...env };
  return { runId, cli: spawnCli(['exec', '--run', runId, '--', process.execPath, ...args], settings) };
}

async function finish(child: TestProcess) {
  child.stdin.end();
  const { code, stdout, stderr } = await child.exited;
  if (code !== 0) throw new Error(`Exit code ${code}:\n${stderr}`);
  const order = ({ url, body }) => url + body;
  return { stdout, stderr, requests: vendor.requests.splice(0).sort((a, b) => order(a).localeCompare(order(b))) };
}

const runDirectly = (args: string[], env = {}) =>
  finish(new TestProcess(process.execPath, args, { env: { ...environment(), ...env } }));

/** Runs a program both ways, and checks that it and the vendor got the same, and that the key went nowhere else. */
async function compare(args: string[], env = {}) {
  const direct = await runDirectly(args, env);
  const { runId, cli } = exec(args, env);
  const proxied = await finish(cli);
  expect(proxied.requests).toEqual(direct.requests);
  expect(proxied.stdout).toBe(direct.stdout);
  const [run, events] = await Promise.all([stack.api.run(runId), stack.api.history(runId)]);
  expect(JSON.stringify(proxied.requests)).toContain(KEY);
  expect(JSON.stringify([run, events, proxied.stderr])).not.toContain(KEY);
  expect(run.status).toBe('completed');
  return { ...proxied, run, events };
}

const dataOf = (events, type: string) => events.filter((event) => event.type === type).map(({ data }) => data);

/** The run holds what the SDKs gave their caller, each thing once, and nothing else. */
function expectConversations({ stdout, run, events }, count: number) {
  const { conversations } = JSON.parse(stdout);
  const all = (field: string) => conversations.flatMap((conversation) => conversation[field]);
  const total = (field: string) => all(field).reduce((sum, tokens) => sum + tokens);
  expect([all('texts').length, all('tools').length]).toEqual([count * 3, count * 2]);

  expect(run.text.split(/(?<=🌊\.)\s*/).sort()).toEqual(all('texts').sort());
  expect(
    dataOf(events, 'message.received')
      .map(({ text }) => text)
      .sort(),
  ).toEqual(all('question').sort());
  expect(run.usage).toMatchObject({ input_tokens: total('input'), output_tokens: total('output') });
  const lineOf = ({ name, input, output }) => JSON.stringify([name, input, output?.output ?? output]);
  expect(run.tools.map(lineOf).sort()).toEqual(all('tools').map(lineOf).sort());
  expect(dataOf(events, 'tool.completed')).toHaveLength(count * 2);
}

test("the vendors' SDKs run tool loops at once: streamed and whole, gzip and plain", async () => {
  const models = ['anthropic', 'chat', 'responses', 'gemini', 'ollama'].flatMap((sdk) =>
    ['stream', 'stream-gzip', 'whole', 'whole-gzip'].map((way) => `${sdk}-${way}`),
  );
  expectConversations(await compare(program('sdks.js', ...models)), models.length);
});

test('a call that the SDK retries after a 529 is shown once, and its error is kept', async () => {
  const models = ['anthropic-stream-overloaded', 'chat-whole-overloaded', 'responses-stream-overloaded'];
  const outcome = await compare(program('sdks.js', ...models));
  expectConversations(outcome, models.length);
  const errors = dataOf(outcome.events, 'error.reported').map(({ error }) => [error.message, error.details.status]);
  expect(errors).toEqual(Array(models.length * 3).fill(['Overloaded', 529]));
});

test('an agent framework needs no adapter', async () => {
  // Unlike Anthropic's own SDK, this one takes the version to be part of the base URL.
  const env = { ANTHROPIC_BASE_URL: `${vendor.env.ANTHROPIC_BASE_URL}/v1` };
  expectConversations(await compare(program('ai-sdk.js'), env), 3);
});

const message = (model: string, stream = true) => ({
  base: 'ANTHROPIC_BASE_URL',
  path: '/v1/messages?beta=true',
  body: { model, stream, messages: [{ role: 'user', content: 'Hi' }] },
});
const raw = (...requests: object[]) => program('raw.js', JSON.stringify(requests));

test('compressed bytes stay as they are, and other routes pass through unrecorded', async () => {
  const { stdout, events } = await compare(
    raw(
      message('gzip'),
      message('whole-gzip', false),
      { base: 'OPENAI_BASE_URL', path: '/embeddings', body: { input: 'Unrecorded' } },
      { base: 'OPENAI_BASE_URL', path: '/moved', method: 'DELETE' },
      { base: 'OLLAMA_HOST', path: '/api/tags?name=a%2Fb&name=c+d', method: 'GET' },
      { base: 'OLLAMA_HOST', path: '/', method: 'HEAD' },
      { base: 'GOOGLE_GEMINI_BASE_URL', path: `/v1beta/models/any:generateContent?key=${KEY}`, body: { contents: [] } },
    ),
  );
  expect(stdout.match(/^\d+/gm)).toEqual(['200', '200', '418', '307', '418', '418', '200']);
  expect(dataOf(events, 'llm.generation')).toHaveLength(3);
  expect(JSON.stringify(events)).not.toContain('Unrecorded');
});

test("a slow reader slows the vendor's stream, and then gets all of it", async () => {
  const args = raw({ ...message('flood'), wait: true });
  const direct = await runDirectly(args);
  vendor.flooded = 0;
  const { runId, cli } = exec(args);
  let [seen, unchanged] = [0, 0];
  await until(() => {
    [seen, unchanged] = [vendor.flooded, vendor.flooded === seen ? unchanged + 1 : 0];
    return !cli.running || (seen > 0 && unchanged > 6);
  }, 'the vendor to stop writing');
  const { stdout } = await finish(cli);
  // The sockets' own buffers hold some megabytes.
  expect(seen).toBeLessThan(FLOOD_BYTES / 2);
  expect(stdout).toBe(direct.stdout);
  expect((await stack.api.run(runId)).text).toBe('Answer 2 of flood: marée 🌊.');
});

test.each([
  ['HTTPS_PROXY', 'http'],
  ['ALL_PROXY', 'http'],
  ['ALL_PROXY', 'socks5h'],
])('a vendor on HTTPS is reached through %s, over %s', async (variable, scheme) => {
  const directory = temporaryDirectory();
  const ca = makeCertificate(directory, 'ca');
  const { cert, key } = makeCertificate(directory, 'vendor', { ca, names: 'IP:127.0.0.1' });
  const secure = await startVendor({ cert: readFileSync(cert), key: readFileSync(key) });
  const tunnels: string[] = [];
  const tunnel = (socket, target: string, answer: string | Buffer) => {
    tunnels.push(target);
    socket.write(answer);
    pipeline(socket, connect(secure.port, '127.0.0.1'), socket, () => undefined);
  };
  const speakSocks = async (socket) => {
    await once(socket, 'data');
    socket.write(Buffer.from([5, 0]));
    const [request] = await once(socket, 'data');
    const target = `${request.subarray(4, 8).join('.')}:${request.readUInt16BE(8)}`;
    tunnel(socket, target, Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
  };
  const stub =
    scheme === 'http'
      ? createServer().on('connect', ({ url }, socket) => tunnel(socket, url, 'HTTP/1.1 200 OK\r\n\r\n'))
      : createTcpServer((socket) => void speakSocks(socket));
  await once(stub.listen(0, '127.0.0.1'), 'listening');
  try {
    const args = raw(message('tunnelled'));
    const direct = await runDirectly(args);
    const proxy = `${scheme}://127.0.0.1:${(stub.address() as AddressInfo).port}`;
    const { runId, cli } = exec(args, { ...secure.env, [variable]: proxy, NODE_EXTRA_CA_CERTS: ca.cert });
    expect((await finish(cli)).stdout).toBe(direct.stdout);
    expect(tunnels).toEqual([`127.0.0.1:${secure.port}`]);
    expect((await stack.api.run(runId)).text).toBe('Answer 0 of tunnelled: marée 🌊.');
  } finally {
    stub.close();
    secure.stop();
    await removeDirectory(directory);
  }
});
