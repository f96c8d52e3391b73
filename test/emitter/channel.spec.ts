import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import { text } from 'node:stream/consumers';
import { connect, memoryHandler } from '#libs/emitter';
import { Api, newRunId, range, runPath } from '../support/api.js';
import { ROOT, TestProcess } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let gateway, gatewayUrl, requests;
/** Holds back the requests whose body has this text. */
let held: { text: string; until: Promise<unknown> } | undefined;
const cleanups = [];

// The gateway spreads requests over two instances in turn.
beforeAll(async () => {
  stack = await startStack();
  const instances = [stack.url, (await stack.start('sse')).url];
  let turn = 0;
  gateway = createServer(async (request, response) => {
    const body = await text(request).catch(() => '');
    const seen = { path: request.url, body, open: true };
    requests.push(seen);
    if (held && body.includes(held.text)) await held.until;
    const { method, headers } = request;
    const upstream = forward(instances[turn++ % 2] + request.url, { method, headers, agent: false }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    upstream.on('error', () => response.destroy()).end(body);
    response.on('close', () => ((seen.open = false), upstream.destroy()));
  });
  await once(gateway.listen(0, '127.0.0.1'), 'listening');
  gatewayUrl = `http://127.0.0.1:${gateway.address().port}`;
});
beforeEach(() => void ([requests, held] = [[], undefined]));
afterEach(() => Promise.all(cleanups.splice(0).map((cleanup) => cleanup())));
afterAll(async () => {
  gateway.closeAllConnections();
  await Promise.all([stack.stop(), new Promise((resolve) => gateway.close(resolve))]);
});

async function open(transport = 'HTTP') {
  const url = transport === 'HTTP' ? gatewayUrl : stack.nats.url;
  const feed = await connect(transport === 'local' ? { handlers: memoryHandler() } : { url, apiKey: API_KEY });
  cleanups.push(() => feed.close());
  return feed;
}
const openChannels = () => requests.filter(({ path, open }) => path === '/v1/channel' && open).length;
const checksOf = (id) => requests.filter(({ path, body }) => path === '/v1/keepalive' && body.includes(id)).length;

test.each(['HTTP', 'NATS', 'local'])('over %s, each asking under one id gets its own answer', async (transport) => {
  const feed = await open(transport);
  const run = feed.start();
  for (const round of range(1, 10)) {
    await run.tool('work', () => round);
    const answer = run.ask({ request_id: 'confirm' });
    await run.flush();
    feed.attach(run.id).answer('confirm', round);
    expect(await answer).toBe(round);
  }
  await expect(run.ask({ request_id: 'confirm', timeout: 1 })).rejects.toThrow('confirm');
  const afterExpiry = run.ask({ request_id: 'confirm' });
  run.answer('confirm', 'late');
  expect(await afterExpiry).toBe('late');
});

test('a handle that joins over a slow link is not approved by an earlier answer', async () => {
  const id = newRunId();
  await stack.api.publish(id, { type: 'input.requested', data: { request_id: 'confirm' } });
  await stack.api.post(`${runPath(id)}/inputs/confirm`, { value: true });
  held = { text: 'Second', until: until(() => checksOf(id) >= 2, 'checks while the question is on its way') };
  const session = (await open()).session(id);
  const approval = session.approve({ request_id: 'confirm', prompt: 'Second' });
  await session.flush();
  await stack.api.post(`${runPath(id)}/inputs/confirm`, { value: false });
  expect(await approval).toBe(false);
});

test("a single run's long poll does not give an earlier answer to a question that is on its way", async () => {
  const id = newRunId();
  const question = { type: 'input.requested', data: { request_id: 'confirm' } };
  await stack.api.publish(id, question);
  await stack.api.post(`${runPath(id)}/inputs/confirm`, { value: true });
  const poll = stack.api.post(`${runPath(id)}/keepalive`, { questions: ['confirm'], wait: 20 });
  await stack.api.run(id);
  await stack.api.publish(id, question);
  await stack.api.post(`${runPath(id)}/inputs/confirm`, { value: false });
  expect((await poll).body.events).toMatchObject([{ data: { value: false } }]);
});

test('many runs share one stream, each is named to it once, and idle sessions hold nothing', async () => {
  const feed = await open();
  const sessions = range(1, 40).map(() => feed.session());
  await Promise.all(sessions.map((session) => session.pipe(['Hi'])));
  const signals = sessions.slice(0, 20).map(({ signal }) => signal);
  await until(() => sessions.slice(0, 20).every(({ id }) => checksOf(id) > 0) && openChannels() === 1);
  for (const { id } of sessions.slice(0, 20)) await stack.api.post(`${runPath(id)}/cancel`, {});
  await until(() => signals.every(({ aborted }) => aborted), 'every cancel');
  await until(() => openChannels() === 0, 'the stream to close');
  expect(requests.filter(({ path }) => path === '/v1/channel')).toHaveLength(1);
});

test("notices cross instances, and a token's scope is checked for each run", async () => {
  const [mine, theirs] = [newRunId(), newRunId()];
  for (const id of [mine, theirs]) await stack.api.publish(id, { type: 'run.started' });
  const token = await stack.api.token({ run_id: mine, scopes: ['publish'] });
  const other = new Api(gatewayUrl, token);
  const stop = new AbortController();
  cleanups.push(() => stop.abort());
  const { body } = await stack.api.as(token).fetch('/v1/channel', { signal: stop.signal });
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  const nextFrame = async () => {
    const { value } = await reader.read();
    return value.startsWith(':') ? nextFrame() : JSON.parse(value.slice(5));
  };
  const { channel } = await nextFrame();
  await stack.api.post(`/v1/channel/${channel}`, { watch: [theirs] });
  const { refused } = (await other.post(`/v1/channel/${channel}`, { watch: [theirs, mine] })).body;
  expect(refused).toEqual({ [theirs]: expect.objectContaining({ code: 'forbidden' }) });
  expect(await nextFrame()).toEqual({ run_id: mine });
  for (const id of [theirs, mine]) await stack.api.post(`${runPath(id)}/cancel`, {});
  expect(await nextFrame()).toEqual({ run_id: mine });
  const checks = [{ run_id: theirs }, { run_id: mine }, { run_id: mine, alive: 1 }];
  expect((await other.post('/v1/keepalive', { runs: checks })).body.runs).toMatchObject([
    { error: { code: 'forbidden' } },
    { status: 'cancelled', events: [{ type: 'run.cancelled' }] },
    { error: { code: 'invalid_request' } },
  ]);
});

const BLOCKING_AGENT = `
  import { readSync, writeSync } from 'node:fs';
  import { connect } from 'runfeed/emitter';
  const [url, apiKey, id] = process.argv.slice(1);
  const feed = await connect({ url, apiKey });
  await feed.run({ id, idle_timeout: 4 }, async (run) => {
    await run.flush();
    writeSync(1, 'blocked');
    readSync(0, Buffer.alloc(1));
  });
  await feed.close();`;

test('an agent that blocks its event loop lives, and fails once it is killed', async () => {
  const start = async (url) => {
    const id = newRunId();
    const args = ['--input-type=module', '-e', BLOCKING_AGENT, url, API_KEY, id];
    const agent = new TestProcess(process.execPath, args, { cwd: ROOT });
    cleanups.push(() => agent.stop());
    await agent.waitForOutput(/blocked/);
    return { id, agent };
  };
  const living = await Promise.all([stack.url, stack.nats.url].map(start));
  const killed = await Promise.all([stack.url, stack.nats.url].map(start));
  for (const { agent } of killed) agent.signal('SIGKILL');
  for (const { id } of killed) await until(async () => (await stack.api.run(id)).status === 'failed');
  for (const { id, agent } of living) {
    agent.stdin.end();
    expect((await agent.exited).code).toBe(0);
    expect((await stack.api.run(id)).status).toBe('completed');
  }
});
