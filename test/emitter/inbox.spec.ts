import { connect, memoryHandler } from '#libs/emitter';
import { newRunId, range, runPath } from '../support/api.js';
import { messagesIn } from '../support/jetstream.js';
import { spawnCli } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

let stack: Stack;
const feeds = [];

beforeAll(
  async () =>
    void (stack = await startStack({
      env: { RUNFEED_REPLAY_WINDOW: '1', RUNFEED_LOG_MAX_BYTES: '8000000', RUNFEED_WEBHOOK_RETRY_SCHEDULE: '0.05' },
    })),
);
afterEach(() => Promise.all(feeds.splice(0).map((feed) => feed.close())));
afterAll(() => stack.stop());

const post = (id, body, headers?) => stack.api.request('POST', `${runPath(id)}/messages`, body, headers);
const texts = (messages) => messages.map(({ text }) => text);

function killServer() {
  stack.sse.process.signal('SIGKILL');
  return stack.sse.process.exited;
}

async function open(transport) {
  const url = transport === 'HTTP' ? stack.url : stack.nats.url;
  const feed = await connect(transport === 'local' ? { handlers: memoryHandler() } : { url, apiKey: API_KEY });
  feeds.push(feed);
  return feed;
}

async function collect(inbox, into = []) {
  for await (const { text } of inbox) into.push(text);
  return into;
}

describe.each(['HTTP', 'NATS', 'local'])('over %s', (transport) => {
  let feed;
  beforeEach(async () => void (feed = await open(transport)));

  async function send(id, ...messages) {
    const sender = feed.attach(id);
    for (const text of messages) {
      if (transport === 'local' || messages.length > 10) sender.send(text);
      else expect((await post(id, { text })).status).toBe(200);
    }
    await sender.flush();
  }

  test('reading the inbox of a run that another has ended loses nothing, so the feed reports nothing', async () => {
    const run = feed.start();
    await run.flush();
    await send(run.id, 'one');
    await feed.attach(run.id).complete();
    expect(await collect(run.inbox)).toEqual(['one']);
    await expect(feed.flush()).resolves.toBeUndefined();
  });

  test("messages come in order, without the agent's own, until the run ends", async () => {
    const run = feed.start({ events: ['text.delta'] });
    const seen = [];
    const reading = collect(run.inbox, seen);
    await run.flush();
    await send(run.id, 'one', 'two');
    await until(() => seen.length === 2);
    await send(run.id, 'three');
    await feed.attach(run.id).cancel();
    expect(await reading).toEqual(['one', 'two', 'three']);
  });

  test('the first take() has what was sent before, and an awaited one what was just sent', async () => {
    const run = feed.start();
    run.message('own', { role: 'user' });
    await run.flush();
    await send(run.id, 'early');
    // The check that brings this answer has read the inbox too.
    const answer = run.ask({ request_id: 'q' });
    run.answer('q', true);
    await answer;
    expect(run.inbox.take()).toMatchObject([{ role: 'user', text: 'early', sequence: 3 }]);
    expect(run.inbox.take()).toEqual([]);
    await send(run.id, 'late');
    expect(texts(await run.inbox.take())).toEqual(['late']);
    const reading = collect(run.inbox);
    await run.complete();
    expect(await reading).toEqual([]);
  });

  test('a backlog waits in the log, and all of it is read, also after the ending', async () => {
    const run = feed.start();
    run.message('own', { role: 'user' });
    await run.flush();
    const sent = range(1, 450).map(String);
    await send(run.id, ...sent);
    const answer = run.ask({ request_id: 'q' });
    run.answer('q', true);
    await answer;
    const held = texts(run.inbox.take());
    expect(held.length).toBeLessThan(200);
    expect([...held, ...texts(await run.inbox.take())]).toEqual(sent);
    await run.complete();
    expect(await collect(feed.attach(run.id).inbox)).toEqual(sent);
  });

  test('a message that was accepted just before the agent ended its run still arrives', async () => {
    const run = feed.start();
    const reading = collect(run.inbox);
    run.send('last');
    await run.complete();
    expect(await reading).toEqual(['last']);
  });

  test('a process that rejoins a session gets what no earlier one took', async () => {
    const first = feed.session();
    await first.flush();
    await send(first.id, 'one', 'two');
    for await (const { text } of first.inbox) if (text === 'one') break;
    first.detach();
    await first.flush();
    await send(first.id, 'three');
    expect(texts(await feed.session(first.id).inbox.take())).toEqual(['two', 'three']);
  });
});

test.each(['HTTP', 'NATS'])('over %s, messages that left the log still arrive', async (transport) => {
  const id = newRunId();
  const sent = ['🌊"'.repeat(150_000), ...range(1, 11).map(String)];
  await stack.api.publish(id, { type: 'session.started' });
  for (const text of sent) await post(id, { text });
  await until(async () => (await messagesIn(stack.nats.url)) === 0, 'an empty log');
  await post(id, { text: 'new' });
  const [large, ...rest] = texts(await (await open(transport)).session(id).inbox.take());
  expect(rest).toEqual([...sent.slice(1), 'new']);
  // A diff of the two would fill the screen.
  expect(large === sent[0]).toBe(true);
});

test('a restart of the server neither loses nor repeats a message', async () => {
  const run = (await open('HTTP')).start();
  const sender = (await open('NATS')).attach(run.id);
  const seen = [];
  const reading = collect(run.inbox, seen);
  await run.flush();
  sender.send('before');
  await until(() => seen.length === 1);
  await killServer();
  sender.send('during');
  await sender.flush();
  await stack.sse.restart();
  await post(run.id, { text: 'after' });
  await until(() => seen.length >= 3);
  await run.complete();
  expect(await reading).toEqual(['before', 'during', 'after']);
});

test("an ended run's backlog is read through an outage", async () => {
  const run = (await open('HTTP')).start();
  const sent = range(1, 250).map(String);
  for (const text of sent) run.send(text);
  await run.complete();
  await killServer();
  const duringOutage = texts(await run.inbox.take());
  expect(duringOutage.length).toBeLessThan(sent.length);
  const reading = collect(run.inbox, duringOutage);
  await stack.sse.restart();
  expect(await reading).toEqual(sent);
});

test('a restart of NATS neither loses nor repeats a message', async () => {
  const run = (await open('NATS')).start();
  const seen = [];
  const reading = collect(run.inbox, seen);
  await run.flush();
  await post(run.id, { text: 'before' });
  await stack.nats.kill();
  await stack.nats.start();
  await until(async () => (await post(run.id, { text: 'after' }, { 'idempotency-key': 'k' })).status === 200);
  await until(() => seen.length >= 2);
  await run.complete();
  expect(await reading).toEqual(['before', 'after']);
});

test('the answer to many checks is bounded, and says which inboxes have more', async () => {
  const id = newRunId();
  await stack.api.publish(id, { type: 'run.started' });
  for (const letter of 'ab') await post(id, { text: letter.repeat(300_000) });
  const { body } = await stack.api.post('/v1/keepalive', { runs: range(1, 100).map(() => ({ run_id: id, inbox: 0 })) });
  const pages = body.runs.map(
    ({ inbox }) => `${inbox.messages.length} message, after ${inbox.after}, more ${inbox.more}`,
  );
  expect(new Set(pages)).toEqual(new Set(['1 message, after 2, more true', '0 message, after 0, more true']));
  expect(JSON.stringify(body).length).toBeLessThan(8_000_000);
});

test('the command sends its text as it is', async () => {
  const run = (await open('HTTP')).start();
  await run.flush();
  const send = () =>
    spawnCli(['message', run.id, '{"a": 1}'], { RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY }).exited;
  expect(await send()).toMatchObject({ code: 0 });
  expect(texts(await run.inbox.take())).toEqual(['{"a": 1}']);
  await run.complete();
  expect(await send()).toMatchObject({ code: 1 });
});

test('a retry is stored once, also after the ending, when a new message is refused', async () => {
  const id = newRunId();
  const key = { 'idempotency-key': 'k' };
  const content = [
    { type: 'text', text: 'Look' },
    { type: 'image', url: 'https://example.com/a.png' },
  ];
  expect((await post(id, { content })).body.code).toBe('run_not_found');
  await stack.api.request('POST', `${runPath(id)}/events`, { type: 'run.started' }, key);
  expect((await post(id, { content }, key)).body).toEqual({ sequence: 2 });
  expect((await post(id, { text: 'Other' }, key)).body.code).toBe('idempotency_key_reused');
  await stack.api.publish(id, { type: 'run.completed' });
  expect((await post(id, { content }, key)).body).toEqual({ sequence: 2 });
  expect(await post(id, { content })).toMatchObject({ status: 409, body: { code: 'run_ended' } });
  expect((await stack.api.history(id))[1]).toMatchObject({
    type: 'message.received',
    data: { role: 'user', text: 'Look', content },
  });
});

test.each([
  [{}, 'needs a "text" or a "content"'],
  [{ text: '' }, 'not empty'],
  [{ content: [] }, 'not empty'],
  [{ text: 7 }, '"text" must be a string'],
  [{ content: {} }, 'list of blocks'],
  [{ content: ['Hi'] }, 'Block 0'],
  [{ content: [{ type: 'text' }] }, 'Block 0'],
  [{ message: 'Hi' }, 'no field "message"'],
])('the body %j is refused', async (body, detail) => {
  expect(await post(newRunId(), body)).toMatchObject({
    status: 400,
    body: { detail: expect.stringContaining(detail) },
  });
});
