import { connect } from '#libs/emitter';
import { delta, newRunId, range, runPath, sequencesOf } from '../support/api.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

let stack: Stack;
beforeAll(async () => void (stack = await startStack({ apps: ['sse'] })));
afterAll(() => stack.stop());

describe('before anything is in Postgres', () => {
  test('history and status are complete', async () => {
    const run = newRunId();
    const thought = { type: 'reasoning.delta', data: { text: 'Hm' } };
    await stack.api.publish(run, [thought, delta('Hel'), delta('lo'), { type: 'run.failed', data: { error: 'no' } }]);
    expect(await stack.api.run(run)).toMatchObject({
      run_id: run,
      status: 'failed',
      last_sequence: 4,
      text: 'Hello',
      reasoning: 'Hm',
      ending: { error: 'no' },
    });
    expect(await stack.api.history(run, '')).toMatchObject([
      thought,
      { first_sequence: 2, sequence: 3, data: { text: 'Hello' } },
      { sequence: 4 },
    ]);
  });

  test('history comes in pages, and the last says so even when it is full', async () => {
    const run = newRunId();
    for (let batch = 0; batch < 200; batch++) await stack.api.publish(run, Array(10).fill({ type: 'tick' }));
    const page = async (query: string) => (await stack.api.get(`${runPath(run)}/events?${query}`)).body;
    expect((await page('')).next_after).toBe(1000);
    expect((await page('after=1000')).next_after).toBeNull();
    expect(await page('after=2000')).toEqual({ data: [], next_after: null });
    expect(sequencesOf(await stack.api.history(run, 'limit=77'))).toEqual(range(1, 2000));
    expect((await page('limit=1001')).detail).toMatch(/"limit" must be .* from 1 to 1000/);
    expect((await page('after=2001')).code).toBe('cursor_ahead');
  });
});

test('creating a run publishes nothing, and repeating it is harmless', async () => {
  const options = { run_id: newRunId(), labels: { user: 7 } };
  expect((await stack.api.post('/v1/runs', options)).body).toMatchObject({
    status: 'running',
    last_sequence: 0,
    labels: { user: '7' },
  });
  expect((await stack.api.post('/v1/runs', options)).status).toBe(201);
  expect((await stack.api.post('/v1/runs', { ...options, labels: {} })).body.code).toBe('run_exists');
  expect((await stack.api.post('/v1/runs', { label: {} })).body.detail).toMatch(
    /no field "label"; the fields are labels/,
  );
  expect((await stack.api.publish(options.run_id, { type: 'run.started' })).first_sequence).toBe(1);
});

test('lists runs by status, label and time, newest first', async () => {
  await stack.start('persister');
  const team = newRunId();
  const created: { run_id: string; created_at: string }[] = [];
  for (const user of ['ann', 'bo', 'ann', 'a:b']) {
    await until(() => Date.now() > Date.parse(created.at(-1)?.created_at ?? '2000'));
    created.push((await stack.api.post('/v1/runs', { labels: { team, user } })).body);
  }
  const [a, b, c, d] = created.map(({ run_id }) => run_id);
  await stack.api.publish(b, { type: 'run.completed' });
  const list = async (query: string) => (await stack.api.get(`/v1/runs?label=team:${team}&${query}`)).body;
  const ids = async (query: string) => (await list(query)).data.map(({ run_id }: { run_id: string }) => run_id);
  await until(async () => (await ids('status=completed')).length === 1);
  expect(await ids('')).toEqual([d, c, b, a]);
  expect(await ids('status=running,failed&label=user:ann')).toEqual([c, a]);
  expect(await ids('label=user:a:b')).toEqual([d]);
  expect(await ids(`since=${created[1].created_at}&until=${created[3].created_at}`)).toEqual([c, b]);
  expect(await list(`limit=3&cursor=${(await list('limit=3')).next_cursor}`)).toMatchObject({
    data: [{ run_id: a }],
    next_cursor: null,
  });
  expect((await list('status=done')).detail).toMatch(/one of running, completed/);
});

describe('finding runs', () => {
  const list = async (query: Record<string, string>, api = stack.api) =>
    (await api.get(`/v1/runs?${new URLSearchParams(query)}`)).body;
  const ids = async (query: Record<string, string>, api = stack.api) =>
    (await list(query, api)).data.map(({ run_id }) => run_id).sort();

  test('by the start of an id, with the exact one on the first page', async () => {
    const all = ['o-4', 'o-40', 'o-41', 'o-42', 'o-4%', 'o-4_', 'o-4\\'];
    for (const run_id of all) await stack.api.post('/v1/runs', { run_id, labels: { note: `Fix: a, b = ${run_id}` } });
    await until(async () => (await ids({ id_prefix: 'o-' })).length === all.length);
    for (const id of all.slice(4)) expect(await ids({ id_prefix: id })).toEqual([id]);
    expect(await ids({ label: 'note:Fix: a, b = o-4' })).toEqual(['o-4']);
    for (const limit of ['1', '2', '7']) {
      const pages: string[][] = [];
      for (let cursor = ''; cursor !== null;) {
        const page = await list({ id_prefix: 'o-4', limit, cursor });
        pages.push(page.data.map(({ run_id }) => run_id));
        cursor = page.next_cursor;
      }
      expect(pages[0]).toContain('o-4');
      expect(pages.flat().sort()).toEqual(all.toSorted());
    }
    const holder = stack.api.as(await stack.api.token({ labels: { note: 'Fix: a, b = o-41' } }));
    expect(await ids({ id_prefix: 'o-4' }, holder)).toEqual(['o-41']);
    expect((await list({ id_prefix: '\0' })).status).toBe(400);
  });

  test('by tool, model and error code', async () => {
    const work = (name: string, model: string) => [
      { type: 'tool.started', data: { tool_call_id: 'c', name } },
      { type: 'llm.generation', data: { model, usage: { input_tokens: 1 } } },
    ];
    const error = { message: 'Too many', code: 429 };
    await stack.api.publish('f-running', work('look up', 'm/1'));
    await stack.api.publish('f-failed', [...work('look up', 'm/2'), { type: 'run.failed', data: { error } }]);
    await stack.api.publish('f-long', { type: 'run.failed', data: { error: 'x'.repeat(9000) } });
    await until(async () => (await ids({ tool: 'look up' })).length === 2);
    expect(await ids({ tool: 'look' })).toEqual([]);
    expect(await ids({ tool: 'look up', model: 'm/1' })).toEqual(['f-running']);
    expect((await list({ error_code: '429' })).data).toMatchObject([{ run_id: 'f-failed', error }]);
    expect((await list({ id_prefix: 'f-running' })).data[0].error).toBeNull();
    expect((await list({ id_prefix: 'f-long' })).data[0].error).toEqual({ message: 'x'.repeat(2000) });
    const { next_cursor: cursor, data } = await list({ tool: 'look up', limit: '1' });
    expect([data[0].run_id, ...(await ids({ tool: 'look up', cursor }))].sort()).toEqual(['f-failed', 'f-running']);
  });
});

describe('searching', () => {
  const search = async (q: string, more = {}, api = stack.api) =>
    (await api.get(`/v1/runs?${new URLSearchParams({ q, ...more })}`)).body;
  const ids = async (q: string, more = {}, api = stack.api) =>
    (await search(q, more, api)).data.map(({ run_id }) => run_id);
  const found = (q: string, run: string) => until(async () => (await ids(q)).includes(run), q);
  const said = (text: string) => ({ type: 'message.received', data: { text } });
  const end = { type: 'run.completed' };

  test('finds what was said and what failed, and combines with the other filters', async () => {
    await stack.api.post('/v1/runs', { run_id: 's-1', labels: { user: 'sam' } });
    await stack.api.publish('s-1', [
      { type: 'message.received', data: { role: 'user', parts: [{ type: 'text', text: 'Where is my Parcel?' }] } },
      { type: 'reasoning.delta', data: { text: 'pondering' } },
      ...['In Zü', 'rich'].map((text) => delta(text)),
      { type: 'turn.completed' },
      delta(`Next ${'😀 '.repeat(200)}京都と東京の<b>天気`),
      { type: 'tool.started', data: { tool_call_id: 'c', name: 'track' } },
      { type: 'run.failed', data: { error: { message: 'Carrier unreachable', code: 'no_carrier' } } },
    ]);
    await stack.api.publish('s-2', [{ type: 'message.completed', data: { text: 'A parcel for 東京都' } }, end]);
    await found('carrier unreachable', 's-1');
    await found('parcel', 's-2');
    for (const q of ['ZU\u0308RICH parcel', 'next', '天', '"parcel" & !where:*\0'])
      expect(await ids(q)).toEqual(['s-1']);
    for (const q of ['', ' ', "'&|\0", 'pondering', 'parcel absent', 'sam', 'default'])
      expect(await ids(q)).toEqual([]);
    expect(await ids('東京都')).toEqual(['s-2']);
    expect((await search('parcel')).data[0].snippet).toBe('A parcel for 東京都');
    expect((await search('天気')).data[0].snippet).toMatch(
      /^….{30,60}京都と東京の<b>天気 no_carrier: Carrier unreachable$/u,
    );
    for (const filter of [{ tool: 'track' }, { error_code: 'no_carrier' }, { id_prefix: 's-1' }, { label: 'user:sam' }])
      expect(await ids('parcel', filter)).toEqual(['s-1']);
    expect(await ids('parcel', {}, stack.api.as(await stack.api.token({ labels: { user: 'sam' } })))).toEqual(['s-1']);
    expect((await search('a'.repeat(1001))).detail).toMatch(/at most 1000 characters/);

    const acme = stack.api.in('acme');
    await acme.publish('s-acme', [said('Another parcel'), end]);
    await until(async () => (await ids('another', {}, acme)).length);
    expect(await ids('parcel', {}, acme)).toEqual(['s-acme']);
    expect(await ids('another')).toEqual([]);

    // Behind this many newer runs, only the index finds them.
    await stack.query(`
      SET LOCAL session_replication_role = replica;
      INSERT INTO runfeed.runs (run_id, status, created_at, updated_at, in_log)
      SELECT 'newer-' || n, 'completed', now(), now(), false FROM generate_series(1, 3100) n`);
    const other = stack.api.as(await stack.api.token({ labels: { user: 'kim' } }));
    expect(await ids('parcel', {}, other)).toEqual([]);
    expect(await ids('東京都')).toEqual(['s-2']);
    const { data, next_cursor: cursor } = await search('parcel', { limit: '1' });
    expect([data[0].run_id, ...(await ids('parcel', { cursor }))]).toEqual(['s-2', 's-1']);
    expect(await ids('parcel', { status: 'completed' })).toEqual(['s-2']);
    await stack.query("DELETE FROM runfeed.runs WHERE run_id LIKE 'newer-%'");
  });

  test("finds a user's and an agent's words in a foreign format", async () => {
    const message = (messageId: string, role: string, deltas: string[]) => [
      { type: 'TEXT_MESSAGE_START', messageId, role },
      ...deltas.map((text) => ({ type: 'TEXT_MESSAGE_CONTENT', messageId, delta: text })),
      { type: 'TEXT_MESSAGE_END', messageId },
    ];
    const events = [...message('u', 'user', ['gira', 'ffe']), ...message('a', 'assistant', ['ele', 'phant'])];
    await stack.api.post(`${runPath('s-foreign')}/events?format=ag-ui`, [...events, { type: 'RUN_FINISHED' }]);
    await found('giraffe elephant', 's-foreign');
  });

  test('follows a running run, and never finds what was withdrawn or deleted', async () => {
    await stack.api.publish('s-3', [said('question'), { type: 'step.started' }, delta('mistaken ')]);
    await stack.api.publish('s-4', [said('secret'), end]);
    await found('mistaken', 's-3');
    await stack.api.publish('s-3', delta('later'));
    await found('later', 's-3');

    await stack.query('CREATE TABLE stale AS SELECT * FROM runfeed.run_search');
    await stack.api.publish('s-3', [{ type: 'step.retracted' }, delta('corrected'), end]);
    await stack.api.request('DELETE', runPath('s-4'));
    await found('question corrected', 's-3');
    await until(async () => (await stack.query("SELECT FROM runfeed.run_search WHERE run_id = 's-4'")).length === 0);
    for (const q of ['mistaken', 'secret']) expect(await ids(q)).toEqual([]);
    // The rows as they are until the indexer has caught up.
    await stack.query('DELETE FROM runfeed.run_search; INSERT INTO runfeed.run_search TABLE stale; DROP TABLE stale');
    for (const q of ['mistaken', 'secret']) expect(await ids(q)).toEqual([]);
  });

  test('indexes the runs that were stored before, and a huge one to its last word', async () => {
    const words = (part: number) =>
      range(1, 20_000)
        .map((n) => `word${part}x${n} `)
        .join('');
    for (const part of range(1, 9)) await stack.api.publish('s-huge', delta(words(part)));
    await stack.api.publish('s-huge', [delta('finale'), end]);
    await found('word1x1 finale', 's-huge');
    expect((await search('finale')).data[0].snippet).toMatch(/word9x20000 finale$/);
    await stack.api.request('DELETE', runPath('s-huge'));

    await stack.query("DELETE FROM runfeed.run_search; INSERT INTO runfeed.stats_backfill VALUES ('infinity', '')");
    await stack.api.publish('s-5', end);
    await found('parcel', 's-1');
  });
});

test('starting a run changes no label and leaves nothing behind, but PUT relabels', async () => {
  const run_id = newRunId();
  const send = async (batch) => (await stack.api.post('/v1/events', [{ run_id, ...batch }])).body.runs[run_id];
  const start = (org: string, more = {}) =>
    send({ idempotency_key: org, offset: 0, options: { labels: { org }, ...more }, events: [{ type: 'run.started' }] });
  const webhook = `${stack.url}/healthz`;
  await start('A');
  expect((await start('B', { webhook })).error).toMatchObject({ status: 409, code: 'run_exists' });
  const options = { labels: { org: 'B' }, webhook };
  expect((await stack.api.post(`${runPath(run_id)}/resume`, { options })).body.code).toBe('run_exists');
  const failure = { type: 'run.failed', data: { error: { code: 'run_exists' } } };
  expect((await send({ idempotency_key: 'B', offset: 1, events: [failure] })).error.code).toBe('run_exists');
  expect(await stack.api.run(run_id)).toMatchObject({ status: 'running', last_sequence: 1, labels: { org: 'A' } });
  expect((await stack.api.get(`/v1/webhooks?run_id=${run_id}`)).body.data).toEqual([]);

  await stack.api.request('PUT', runPath(run_id), { labels: { org: 'C' } });
  expect(await start('A')).toMatchObject({ last_sequence: 1 });
  expect((await stack.api.run(run_id)).labels).toEqual({ org: 'C' });
});

test('a second start over NATS is refused too, and adds no webhook', async () => {
  const id = newRunId();
  await stack.api.request('PUT', runPath(id), { labels: { org: 'A' } });
  const feed = await connect({ url: stack.nats.url, onError: () => undefined });
  try {
    for (const more of [{}, { resume: true }, { webhook: `${stack.url}/healthz` }]) {
      const second = feed.run({ id, labels: { org: 'B' }, ...more }, (run) => run.text('B'));
      await expect(second).rejects.toMatchObject({ code: 'run_exists' });
    }
  } finally {
    await feed.close();
  }
  expect(await stack.api.run(id)).toMatchObject({ status: 'running', last_sequence: 0, labels: { org: 'A' } });
  expect((await stack.api.get(`/v1/webhooks?run_id=${id}`)).body.data).toEqual([]);
});

test("a chat and the front ends' formats keep text apart around a tool call and a user's message", async () => {
  const run = newRunId();
  const say = (text: string) => delta(text, { context: { message_id: 'm' } });
  const call = { type: 'tool.started', data: { tool_call_id: 'c', name: 'look' } };
  const asked = { type: 'message.received', data: { text: 'And?' } };
  await stack.api.publish(run, [say('a'), call, say('b'), asked, say('c'), { type: 'run.completed' }]);
  for (const [format, start] of [
    ['ai-sdk', 'text-start'],
    ['ag-ui', 'TEXT_MESSAGE_START'],
  ]) {
    const { data } = (await stack.api.get(`${runPath(run)}/events?format=${format}`)).body;
    expect(data.filter(({ type }) => type === start)).toHaveLength(3);
  }
  const { data } = (await stack.api.get(`/v1/chats/${run}/messages`)).body;
  expect(data.find(({ role }) => role === 'assistant')).toMatchObject({ text: 'abc', texts: ['a', 'b', 'c'] });
});

test('a token reads its own run and nothing else, and a key never travels in a URL', async () => {
  const [run, otherRun] = [newRunId(), newRunId()];
  for (const id of [run, otherRun]) await stack.api.publish(id, delta('a'));
  const token = await stack.api.token({ run_id: run, expires_in: 60 });
  const anonymous = stack.api.as(undefined);
  expect((await anonymous.get(`${runPath(run)}?token=${token}`)).status).toBe(200);
  expect((await anonymous.get(`${runPath(otherRun)}?token=${token}`)).status).toBe(403);
  expect((await stack.api.as(token).post(`${runPath(run)}/events`, delta('b'))).status).toBe(403);
  expect((await anonymous.get(`${runPath(run)}?token=${API_KEY}`)).status).toBe(401);
});

test('a browser may call from another origin, and sees errors too', async () => {
  const origin = 'http://localhost:3000';
  const preflight = await stack.api.as(undefined).request('OPTIONS', `${runPath('r')}/stream`, undefined, {
    origin,
    'access-control-request-method': 'GET',
    'access-control-request-headers': 'authorization,last-event-id',
  });
  expect([preflight.status, preflight.headers.get('access-control-allow-headers')]).toEqual([
    204,
    'authorization,last-event-id',
  ]);
  const missing = await stack.api.get('/nothing?token=secret', { origin });
  expect([missing.headers.get('access-control-allow-origin'), missing.body.detail]).toEqual([
    '*',
    'There is no route GET /nothing.',
  ]);
});
