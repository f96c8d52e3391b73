import { HttpAgent } from '@ag-ui/client';
import { validateUIMessages } from 'ai';
import { delta, newRunId, range, runPath } from '../support/api.js';
import { says } from '../support/differential.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
beforeAll(async () => void (stack = await startStack()));
afterAll(() => stack.stop());

const asked = (text: string) => ({ type: 'message.received', data: { role: 'user', text } });
const COMPLETED = { type: 'run.completed' };
const texts = (messages) => messages.map(({ role, text }) => `${role}: ${text}`);
const shown = (messages) =>
  texts(messages.map(({ role, parts }) => ({ role, text: parts.map(({ text = '' }) => text).join('') })));

let runs = 0;
/** Ids ascend, so that runs of the same millisecond keep their order. */
async function addRun(labels: object, events: object[], options = {}) {
  const runId = `run_${String(++runs).padStart(4, '0')}`;
  await stack.api.request('PUT', runPath(runId), { labels, ...options });
  if (events.length > 0) await stack.api.publish(runId, events);
  return runId;
}

async function page(chat: string, query = '', api = stack.api) {
  const { status, body } = await api.get(`/v1/chats/${encodeURIComponent(chat)}/messages?${query}`);
  expect(status).toBe(200);
  return body;
}

async function allPages(chat: string, direction: 'after' | 'before', query: string) {
  const pages: object[][] = [];
  for (let cursor = direction === 'after' ? '' : 'end'; cursor !== null;) {
    const body = await page(chat, `${query}&${direction}=${cursor}`);
    pages.push(body.data);
    cursor = body[`next_${direction}`];
  }
  return (direction === 'after' ? pages : pages.reverse()).flat();
}

test('a chat has its runs in order, the running one too, but none that is deleted or not for the token', async () => {
  const chat = `a/b ${newRunId()}`;
  const first = await addRun({ chat_id: chat, user: '1' }, [asked('One?'), delta('One.'), COMPLETED]);
  const deleted = await addRun({ chat, user: '1' }, [asked('Secret'), COMPLETED]);
  await addRun({ chat: 'another' }, [asked('Elsewhere')]);
  await stack.api.request('DELETE', runPath(deleted));
  const running = await addRun({ chat, chat_id: chat, user: '2' }, [asked('Two?'), delta('Tw')]);
  expect(await page(chat)).toMatchObject({
    data: [
      { run_id: first, role: 'user', text: 'One?' },
      { id: first, run_id: first, role: 'assistant', text: 'One.', run_status: 'completed' },
      { run_id: running, role: 'user', text: 'Two?' },
      { id: running, role: 'assistant', text: 'Tw', run_status: 'running' },
    ],
    next_after: null,
  });
  await stack.api.publish(running, [asked('Be brief'), delta('o.')]);
  const seenWith = async (grant) => texts((await page(chat, '', stack.api.as(await stack.api.token(grant)))).data);
  expect(await seenWith({ labels: { user: '2' } })).toEqual(['user: Two?', 'assistant: Two.', 'user: Be brief']);
  expect(await seenWith({ run_id: first })).toEqual(['user: One?', 'assistant: One.']);
  expect(await seenWith({ labels: { chat: 'another' } })).toEqual([]);
});

test("a session's turns alternate, page by page, without what was retracted", async () => {
  const turn = (n: number) => [
    asked(`Q${n}`),
    { type: 'turn.started' },
    ...[{ type: 'step.started' }, delta('Wrong'), { type: 'step.retracted' }, delta(`A${n}`)],
    ...[{ type: 'step.completed' }, { type: 'turn.completed' }],
  ];
  const session = await addRun({}, range(1, 3).flatMap(turn), { session: true });
  const expected = range(1, 3).flatMap((n) => [`user: Q${n}`, `assistant: A${n}`]);
  expect(texts(await allPages(session, 'after', 'limit=4'))).toEqual(expected);
  const messages = await validateUIMessages({ messages: await allPages(session, 'before', 'limit=1&format=ai-sdk') });
  expect(shown(messages)).toEqual(expected);
  expect(new Set(messages.map(({ id }) => id)).size).toBe(6);
});

test('a continued message appears once and whole, wherever the pages end', async () => {
  const chat = newRunId();
  for (const n of range(1, 4))
    for (const more of range(0, n + 1)) {
      const runId = await addRun({ chat }, more === 0 ? [asked(`Q${n}`)] : []);
      const chunks = [{ type: 'start', messageId: `m${n}` }, ...says(`${more}`), { type: 'finish' }];
      await stack.api.publish(runId, chunks, {}, '?format=ai-sdk');
    }
  const expected = range(1, 4).flatMap((n) => [`user: Q${n}`, `assistant: ${range(0, n + 1).join('')}`]);
  for (const direction of ['after', 'before'] as const)
    for (const limit of [1, 2, 3]) expect(texts(await allPages(chat, direction, `limit=${limit}`))).toEqual(expected);
});

test('a retraction of several steps leaves all of them out, and keeps what came before', async () => {
  const step = (span_id: string, ...events: object[]) => [
    { type: 'step.started', context: { span_id, parent_span_id: 'attempt' } },
    ...[...events, { type: 'step.completed' }].map((event) => ({ ...event, context: { span_id } })),
  ];
  const call = { type: 'tool.started', data: { tool_call_id: 'c1', name: 'weather', arguments: {} } };
  const context = { span_id: 'attempt' };
  const runId = await addRun({}, [
    ...[delta('Kept. '), { type: 'step.started', context }],
    ...[...step('a', delta('Wrong.'), call), ...step('b', delta('Also wrong.'))],
    ...[{ type: 'step.retracted', context }, delta('Right.'), { type: 'step.failed', context }, COMPLETED],
  ]);
  expect(texts((await page(runId)).data)).toEqual(['assistant: Kept. Right.']);
  const [{ parts }] = (await page(runId, 'format=ai-sdk')).data;
  expect(parts.filter(({ type }) => type !== 'step-start')).toEqual(
    ['Kept. ', 'Right.'].map((text) => ({ type: 'text', text, state: 'done' })),
  );
});

test('a message to the running agent follows the answer under way, once', async () => {
  const runId = await addRun({}, [asked('Plan a trip'), delta('To Oslo')]);
  const content = [
    { type: 'text', text: 'By train' },
    { type: 'image', url: 'https://example.com/map.png' },
  ];
  for (const attempt of [1, 2]) {
    const sent = await stack.api.request('POST', `${runPath(runId)}/messages`, { content }, { 'idempotency-key': 'k' });
    expect([attempt, sent.status]).toEqual([attempt, 200]);
  }
  await stack.api.publish(runId, [delta(', by train.'), COMPLETED]);
  const expected = ['user: Plan a trip', 'assistant: To Oslo, by train.', 'user: By train'];
  const { data } = await page(runId);
  expect([texts(data), data[2].content]).toEqual([expected, content]);
  const messages = await validateUIMessages({ messages: (await page(runId, 'format=ai-sdk')).data });
  expect(shown(messages)).toEqual(expected);
  expect(messages[2]!.parts[1]).toEqual({ type: 'file', mediaType: 'image/*', url: content[1]!.url });
});

test('a cursor still leads on after its run is deleted', async () => {
  const chat = newRunId();
  const first = await addRun({ chat }, [asked('One'), asked('Two'), COMPLETED]);
  await addRun({ chat }, [asked('Three')]);
  const { next_after } = await page(chat, 'limit=1');
  await stack.api.request('DELETE', runPath(first));
  expect(texts((await page(chat, `after=${next_after}`)).data)).toEqual(['user: Three']);
});

test('a chat without runs is an empty page, whatever its id', async () => {
  for (const chat of ['none', "'; --", 'a\0b', 'x'.repeat(2_000)])
    expect(await page(chat, 'before=end')).toEqual({ data: [], next_after: null, next_before: null });
});

test('a page of large messages ends early', async () => {
  const chat = newRunId();
  for (const letter of 'ab') await addRun({ chat }, [asked(letter.repeat(1_500_000))]);
  const { data, next_after } = await page(chat);
  expect(data.length).toBe(1);
  expect((await page(chat, `after=${next_after}`)).data.map(({ text }) => text[0])).toEqual(['b']);
});

const cursor = (text: string) => Buffer.from(text).toString('base64url');

test.each([
  ['after=nonsense', '"after"'],
  ['after=end', '"after"'],
  ['before=0', '"before"'],
  [`before=${cursor('1 1 a\0b')}`, '"before"'],
  [`after=${cursor(`${'9'.repeat(20)} 1 a`)}`, '"after"'],
  ['before=end&after=x', 'not both'],
  ['format=dockrion', '"format"'],
  ['limit=0', '"limit"'],
  ['limit=1001', '"limit"'],
])('%s is refused', async (query, detail) => {
  const { status, body } = await stack.api.get(`/v1/chats/c/messages?${query}`);
  expect([status, body.detail]).toEqual([400, expect.stringContaining(detail)]);
});

test('a run that Postgres does not have yet is waited for, and never left out', async () => {
  const [chat, persister] = [newRunId(), stack.apps.persister!];
  const [settled, growing, emptied] = [newRunId(), newRunId(), newRunId()];
  await addRun({ chat: settled }, [asked('Earlier')]);
  const [grows, goes] = [await addRun({ chat: growing }, [delta('a')]), await addRun({ chat: emptied }, [delta('a')])];
  await page(emptied);
  await page(growing);
  await page(settled);
  await persister.process.stop();
  await stack.api.publish(grows, [delta('b')]);
  await stack.api.request('DELETE', runPath(goes));
  await addRun({ chat }, [asked('Just now')]);
  const answers = await Promise.all([chat, growing, emptied].map((id) => stack.api.get(`/v1/chats/${id}/messages`)));
  for (const { status, body } of answers)
    expect([status, body.detail]).toEqual([503, expect.stringContaining('persister')]);
  // Other chats wait for none of that.
  expect([texts((await page(settled)).data), (await page('empty')).data]).toEqual([['user: Earlier'], []]);
  expect((await stack.api.get('/v1/chats/empty/stream')).status).toBe(204);
  await persister.restart();
  expect(texts((await page(chat)).data)).toEqual(['user: Just now']);
});

test('what an edit dropped stays dropped, however far back it is and wherever the pages end', async () => {
  const chat = newRunId();
  let expected: string[] = [];
  const turn = (id: number, text: string, labels = { chat }) => {
    const question = { type: 'message.received', data: { id: `m${id}`, role: 'user', text } };
    return addRun(labels, [question, delta(`${text}!`), COMPLETED]);
  };
  const say = async (id: number, text = `Q${id}`) => {
    const edited = expected.indexOf(`user: Q${id}`);
    expected = [...(edited < 0 ? expected : expected.slice(0, edited)), `user: ${text}`, `assistant: ${text}!`];
    await turn(id, text);
  };
  for (const id of range(1, 70)) await say(id);
  await say(60, 'Sixty');
  await say(2, 'Two');
  for (const id of range(71, 85)) await say(id);
  await say(73, 'Again');
  await turn(1, 'Elsewhere', { chat: newRunId() });
  expect(expected).toHaveLength(10);
  for (const direction of ['after', 'before'] as const)
    for (const limit of [1, 3, 100]) expect(texts(await allPages(chat, direction, `limit=${limit}`))).toEqual(expected);
});

test("a chat's stream gives HttpAgent each question as an interrupt, and takes `resume` as its answer", async () => {
  const feed = await stack.connect();
  const done = feed.run({ id: 'asks', labels: { chat: 'interrupts', user: 'u' } }, async (run) => {
    run.message('Book it', { role: 'user' });
    await run.attempt(() => (run.text('Wrong'), Promise.reject(new Error('Again')))).catch(() => undefined);
    await run.tool('search', { q: 1 }, () => 'found', { id: 'call' });
    run.text('Two things');
    const answers = await Promise.all([run.approve('Pay?'), run.ask('Which city?')]);
    run.text(answers.join());
  });
  await until(async () => (await stack.api.get('/v1/runs/asks')).body.open_questions?.length === 2);
  const url = `${stack.url}/v1/chats/interrupts/stream?format=ag-ui`;
  const token = (...scopes) => stack.api.token({ labels: { user: 'u' }, scopes });
  const agent = new HttpAgent({ url, headers: { authorization: await token('read', 'answer') } });
  const resume = (status, payload?) => ({ resume: [{ interruptId: agent.pendingInterrupts[0].id, status, payload }] });

  await agent.runAgent();
  expect(agent.pendingInterrupts).toMatchObject([{ reason: 'confirmation', message: 'Pay?' }]);
  const reader = stack.api.as(await token('read'));
  expect((await reader.post('/v1/chats/interrupts/stream', resume('resolved', true))).status).toBe(403);
  expect((await reader.post('/v1/chats/interrupts/stream', resume('maybe'))).status).toBe(400);
  await agent.runAgent(resume('cancelled'));
  expect(agent.pendingInterrupts).toMatchObject([{ reason: 'input_required', message: 'Which city?' }]);
  await agent.runAgent(resume('resolved', 'Oslo'));
  await done;
  expect(agent.messages.at(-1).content).toBe('false,Oslo');

  await agent.runAgent();
  const { data } = (await stack.api.get('/v1/chats/interrupts/messages?format=ag-ui')).body;
  const kept = agent.messages.filter(({ content }) => content !== 'Wrong');
  expect(data).toEqual([{ id: 'asks#2', role: 'user', content: 'Book it' }, ...kept]);
});
