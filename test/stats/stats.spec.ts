import { join } from 'node:path';
import { calcPrice } from '@pydantic/genai-prices';
import { delta, newRunId, range, runPath } from '../support/api.js';
import { ROOT } from '../support/processes.js';
import { Receiver } from '../support/receiver.js';
import { recordings } from '../support/recordings.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';
import { recordedStreams } from '../support/streams.js';

const TOKENS = ['input_tokens', 'output_tokens', 'cached_input_tokens', 'cache_write_tokens', 'reasoning_tokens'];
const START = Date.parse('2026-01-15T10:00:00Z');
const BIG = 'x'.repeat(5000);
let stack: Stack;

beforeAll(async () => {
  stack = await startStack({
    apps: ['sse', 'persister', 'webhook-dispatcher'],
    env: { RUNFEED_PRICES: '{"own":{"input":2,"cached_input":0.5,"output":10}}', RUNFEED_REDACT: 'hunter\\d' },
  });
});
afterAll(() => stack.stop());

const event = (type: string, data = {}, context?: object) => ({ type, data, context });
const usage = (input_tokens: number, output_tokens: number) => ({ input_tokens, output_tokens });
const at = (ms: number, fields: object) => ({ ...fields, timestamp: new Date(START + ms).toISOString() });
const statsOf = async (runId: string) => (await stack.api.get(`/v1/stats?label=id:${runId}`)).body;

async function create(labels = {}) {
  const runId = newRunId();
  await stack.api.post('/v1/runs', { run_id: runId, labels: { id: runId, ...labels } });
  return runId;
}

async function publish(events: object[]) {
  const runId = await create();
  await stack.api.publish(runId, events);
  return runId;
}

async function statsWhen(runId: string, isReady: (stats) => unknown) {
  await until(async () => !!isReady(await statsOf(runId)), `the metrics of ${runId}`);
  return statsOf(runId);
}

const ended = (runId: string) => statsWhen(runId, ({ runs }) => runs.total > runs.running);

async function expectAgreement(runId: string) {
  const [stats, run, events] = await Promise.all([ended(runId), stack.api.run(runId), stack.api.history(runId)]);
  const since = (later) => (later ? Date.parse(later.timestamp) - Date.parse(events[0].timestamp) : null);
  const token = events.find(({ type, data }) => /^(text|reasoning)\.|^message\.completed/.test(type) && data.text);
  const times = { duration_ms: since(events.at(-1)), time_to_first_token_ms: since(token) };
  const tools = [...new Set<string>(run.tools.map(({ name }) => name))].map((name) => {
    const calls = run.tools.filter((call) => call.name === name);
    return { name, calls: calls.length, failures: calls.filter(({ status }) => status === 'failed').length };
  });
  const rows = (columns: string, relation: string) =>
    stack
      .query(`SELECT to_json(r) AS json FROM (SELECT ${columns} FROM runfeed.${relation} WHERE run_id = $1) r`, [runId])
      .then((found) => found.map(({ json }) => json));

  expect(stats.runs).toMatchObject({ total: 1, [run.status]: 1 });
  for (const [name, ms] of Object.entries(times)) expect(stats[name]).toEqual({ p50: ms, p95: ms });
  for (const field of TOKENS) expect(stats.models.reduce((sum, each) => sum + each[field], 0)).toBe(run.usage[field]);
  expect(new Set(stats.tools)).toEqual(new Set(tools));
  expect(await rows('*', 'run_stats')).toMatchObject([{ status: run.status, ...times, ...run.usage }]);
  expect(new Set(await rows('name, calls, failures', 'run_tool_stats'))).toEqual(new Set(tools));
  const models = stats.models.map(({ cost_usd, ...counts }) => counts);
  expect(new Set(await rows(`model, 1 AS runs, ${TOKENS}`, 'run_model_stats'))).toEqual(new Set(models));
  expect(stats.cost_usd).toEqual(run.cost_usd === null ? null : expect.closeTo(run.cost_usd, 9));
  return stats;
}

test('the metrics of every recorded stream are those of its run', async () => {
  const streams = [
    ...recordedStreams(join(ROOT, 'test/fixtures/streams')),
    ...recordedStreams(),
    ...recordings().map(({ lines }) => ({ body: lines.join('\n'), contentType: 'application/x-ndjson' })),
  ];
  const runIds: string[] = [];
  for (const { body, contentType } of streams) {
    runIds.push(await create());
    const init = { method: 'POST', body, headers: { 'content-type': contentType } };
    expect((await stack.api.fetch(`${runPath(runIds.at(-1)!)}/events?end=true`, init)).ok).toBe(true);
  }
  expect(runIds.length).toBeGreaterThan(8);
  for (const runId of runIds) await expectAgreement(runId);
});

test('the metrics of native runs are those of their runs', async () => {
  const total = (tokens: object) => ({ model: 'a', usage: tokens, running_total: { of: 'thread', usage: tokens } });
  const cases: [events: object[], expected: object][] = [
    [
      [
        at(0, event('message.received', { text: 'Hi' })),
        at(5, delta('')),
        at(40, event('reasoning.delta', { text: 'Hm' })),
        ...range(1, 300).map((n) => at(100 + n, delta('word '))),
        at(900, event('run.completed')),
      ],
      { duration_ms: { p50: 900 }, time_to_first_token_ms: { p50: 40 }, models: [], tools: [] },
    ],
    [[at(0, event('tool.output.delta', { text: 'a' })), at(7, event('run.cancelled'))], { duration_ms: { p50: 7 } }],
    [
      [
        event('turn.completed', { usage: usage(1000, 1000) }),
        event('llm.generation', { model: 'a', usage: usage(10, 1), prompt: BIG }),
        event('llm.generation', { metadata: { model: 'b', usage: { prompt_tokens: 7 } }, prompt: BIG }),
        event('llm.generation', { usage: usage(2, 2) }),
        event('run.completed', { usage: usage(19, 3) }),
      ],
      {
        models: [
          { model: 'a', ...usage(10, 1) },
          { model: 'b', ...usage(7, 0) },
          { model: null, ...usage(2, 2) },
        ],
      },
    ],
    [
      [event('llm.generation', { model: 'a' }), event('run.completed', { usage: usage(5, 6), output: BIG })],
      { models: [{ model: 'a', ...usage(5, 6) }] },
    ],
    [
      [event('llm.generation', total(usage(10, 1))), event('llm.generation', total(usage(25, 3))), event('run.failed')],
      { models: [{ model: 'a', ...usage(25, 3) }] },
    ],
    [
      [
        event('tool.started', { tool_call_id: '1', name: '__proto__', arguments: { text: BIG } }),
        event('tool.failed', { tool_call_id: '1', error: 'No.' }),
        event('tool.failed', { tool_call_id: '1', error: 'No.' }),
        event('tool.input.delta', { tool_call_id: '2', name: 'streamed', text: '{}' }),
        event('tool.completed', { tool_call_id: '2', result: BIG }),
        event('step.started', {}, { span_id: 's' }),
        event('tool.started', { name: 'withdrawn' }, { span_id: 's' }),
        delta('withdrawn', { context: { span_id: 's' } }),
        event('step.retracted', {}, { span_id: 's' }),
        event('message.completed', { text: BIG }),
        event('run.completed'),
      ],
      {
        tools: [
          { name: '__proto__', calls: 1, failures: 1 },
          { name: 'streamed', calls: 1, failures: 0 },
        ],
      },
    ],
  ];
  const runIds = await Promise.all(cases.map(([events]) => publish(events)));
  for (const [index, runId] of runIds.entries()) expect(await expectAgreement(runId)).toMatchObject(cases[index][1]);
});

test('the summary, filtered history, SQL and metrics agree on a run that was taken over', async () => {
  const { api } = stack;
  const runId = await create();
  const resume = () => api.post(`${runPath(runId)}/resume`, { options: { retry_window: 600 } });
  const generation = event('llm.generation', { model: 'a', usage: usage(10, 1) });
  await resume();
  await api.publish(runId, [
    event('tool.started', { tool_call_id: '1', name: 'pay' }),
    delta('Well: '),
    event('checkpoint', { name: 'saved' }),
    delta('wrong'),
    event('tool.failed', { tool_call_id: '2', name: 'withdrawn', error: 'No.' }),
    generation,
    event('run.attempt_failed', { error: { message: 'Down' } }),
  ]);
  await resume();
  const paid = event('tool.completed', { tool_call_id: '1' });
  await api.publish(runId, [paid, delta('right'), generation, event('run.completed')]);

  const stats = await ended(runId);
  expect(stats).toMatchObject({ tools: [{ name: 'pay', calls: 1, failures: 0 }], models: [usage(20, 2)] });
  const history = await api.history(runId);
  const time = (name: string) => Date.parse(history.find(({ type }) => type === `run.${name}`).timestamp);
  expect(stats.duration_ms.p50).toBe(time('completed') - time('resumed') + time('attempt_failed') - time('started'));
  expect(await api.run(runId)).toMatchObject({ text: 'Well: right', tools: [{ name: 'pay', status: 'completed' }] });
  const rows = await stack.query('SELECT text FROM runfeed.messages WHERE run_id = $1', [runId]);
  expect(rows).toEqual([{ text: 'Well: right' }]);
  // With this limit, the checkpoint is the last event of the first page that the server reads.
  for (const limit of [3, 100]) {
    const { body } = await api.get(`${runPath(runId)}/events?types=text.delta&limit=${limit}`);
    expect(body.data.slice(1, 3).map(({ data }) => data.text)).toEqual(['Well: ', 'wrong']);
  }
});

test('values that Postgres cannot hold are counted as the nearest that it can', async () => {
  const runId = await publish([
    at(50, event('tool.failed', { name: `a\0\ud83d${BIG}` })),
    at(60, event('llm.generation', { model: 'm\0', usage: { input_tokens: 1e300, output_tokens: -4.5 } })),
    { type: 'llm.generation', data: [BIG] },
    at(0, event('run.completed')),
  ]);
  expect(await ended(runId)).toMatchObject({
    duration_ms: { p50: 0 },
    tools: [{ name: `a\ufffd\ufffd${BIG}`.slice(0, 256), failures: 1 }],
    models: [{ model: 'm\ufffd', ...usage(1e12, 0) }],
  });
});

test('the usage counts the models that are not listed', async () => {
  const generations = Array.from({ length: 110 }, (_, n) => ({ model: `m${n}`, usage: usage(10, 1) }));
  const runId = await publish([...generations.map((data) => event('llm.generation', data)), event('run.completed')]);
  const stats = await ended(runId);
  expect(stats.models).toHaveLength(100);
  expect(stats.usage).toMatchObject(usage(1_100, 110));
});

test('a run is counted once as it goes on, gets a label and is taken again, and not at all once deleted', async () => {
  const runId = await publish([at(0, event('tool.started', { name: 'search' }))]);
  expect(await statsWhen(runId, ({ tools }) => tools.length)).toMatchObject({
    runs: { total: 1, running: 1 },
    duration_ms: { p50: null, p95: null },
  });
  await stack.api.publish(runId, at(30, delta('Hi')));
  await statsWhen(runId, ({ time_to_first_token_ms }) => time_to_first_token_ms.p50 === 30);
  await stack.api.request('PUT', runPath(runId), { labels: { late: 'yes' } });
  await stack.api.publish(runId, at(90, event('run.failed')));
  const { runs, tools } = await expectAgreement(runId);
  expect((await stack.api.get('/v1/stats?label=late:yes')).body).toMatchObject({ runs, tools });

  await stack.query('INSERT INTO runfeed.stats_queue (run_id) SELECT run_id FROM runfeed.runs');
  await until(async () => (await stack.query('SELECT FROM runfeed.stats_queue')).length === 0);
  expect(await statsOf(runId)).toMatchObject({ runs, tools });

  await stack.api.request('DELETE', runPath(runId));
  expect(await statsWhen(runId, (stats) => stats.runs.total === 0)).toMatchObject({ tools: [], models: [] });
  expect(await stack.query('SELECT FROM runfeed.run_stats WHERE run_id = $1', [runId])).toEqual([]);
  expect(await stack.query('SELECT FROM runfeed.stats_groups WHERE strpos(key, $1) > 0', [runId])).toEqual([]);
});

test('a long run that has no token yet is read again no sooner than its changes would gather', async () => {
  const runId = newRunId();
  await stack.api.publish(runId, Array(1000).fill(event('tool.completed', { name: 'search' })));
  const counted = 'SELECT FROM runfeed.run_tool_stats WHERE run_id = $1 AND calls = 1000';
  await until(async () => (await stack.query(counted, [runId])).length === 1);
  const queued = await stack.query(
    `SELECT due_at >= updated_at + '10 s' AS waits FROM runfeed.stats_queue JOIN runfeed.runs USING (run_id)
     WHERE run_id = $1`,
    [runId],
  );
  expect(queued).toContainEqual({ waits: true });
  await stack.api.publish(runId, event('run.completed'));
});

test('a silent run that has no token yet is not read again, until its token comes', async () => {
  const runId = await publish([at(0, event('tool.started', { name: 'search' }))]);
  await statsWhen(runId, ({ tools }) => tools.length);
  const nextLook = async () => {
    const queued = await stack.query('SELECT due_at, read_through FROM runfeed.stats_queue WHERE run_id = $1', [runId]);
    return queued.length === 1 && queued[0].read_through !== null && queued[0].due_at;
  };
  // A row that is computed again is written again, by another transaction.
  const writer = () => stack.query('SELECT xmin::text FROM runfeed.run_stats WHERE run_id = $1', [runId]);
  const due = await until(nextLook);
  const before = await writer();
  await until(async () => (await nextLook()) > due);
  expect(await writer()).toEqual(before);

  await stack.api.publish(runId, at(30, delta('Hi')));
  await statsWhen(runId, ({ time_to_first_token_ms }) => time_to_first_token_ms.p50 === 30);
  await stack.api.publish(runId, event('run.completed'));
});

test('it tells what webhooks are owed', async () => {
  const webhooks = async () => (await stack.api.get('/v1/stats')).body.webhooks;
  const nothing = { pending: 0, dead_letters: 0, oldest_pending_at: null };
  expect(await webhooks()).toEqual(nothing);
  const receiver = await Receiver.start();
  try {
    const { id, secret } = (await stack.api.post('/v1/webhooks', { url: receiver.url })).body;
    receiver.secret = secret;
    await stack.api.post(`/v1/webhooks/${id}/pause`);
    const runIds = await Promise.all([0, 10].map((ms) => publish([at(ms, event('run.started')), event('run.failed')])));
    await Promise.all(runIds.map(ended));
    await until(async () => (await webhooks()).pending === 2);
    expect(await webhooks()).toEqual({ ...nothing, pending: 2, oldest_pending_at: new Date(START).toISOString() });
    await stack.api.post(`/v1/webhooks/${id}/resume`);
    await until(async () => (await webhooks()).pending === 0);
    expect(await webhooks()).toEqual(nothing);
  } finally {
    await receiver.close();
  }
});

test('the period is the last 24 hours unless one is given', async () => {
  const { body } = await stack.api.get('/v1/stats');
  expect(Date.parse(body.until) - Date.parse(body.since)).toBe(86_400_000);
  expect(body).toMatchObject({ bucket_seconds: 3600, exact_percentiles: true, catching_up: false });
  const always = await stack.api.get('/v1/stats?since=0001-01-01T00:00:00Z&until=9999-12-31T23:59:59.999Z');
  expect(always.body.runs).toEqual(body.runs);
});

test.each([
  ['since=yesterday', '"since" must be ISO 8601'],
  ['until=2026-01-01T00:00:00', '"until" has no time zone'],
  ['since=2026-01-02T00:00:00Z&until=2026-01-01T00:00:00Z', '"since" must be before "until"'],
  ['label=user', '"label" must look like name:value'],
  ['labels=user:7', 'There is no parameter "labels"'],
])('%s is refused', async (query, detail) => {
  const answer = await stack.api.get(`/v1/stats?${query}`);
  expect(answer).toMatchObject({ status: 400, body: { detail: expect.stringContaining(detail) } });
});

test('runs, models, buckets and groups have a cost, which is null where a part has no price', async () => {
  const team = newRunId();
  const call = (model: string, tokens: object) => event('llm.generation', { model, usage: tokens });
  const sonnet = 'claude-sonnet-4-5-20250929';
  const sizes = [150_000, 150_000, 250_000];
  const tiered = sizes.reduce((sum, size) => sum + calcPrice(usage(size, 1000), sonnet)!.total_price, 0);
  const cases: [labels: object, events: object[], cost: number | null][] = [
    [{ org: 'a' }, sizes.map((size) => call(sonnet, usage(size, 1000))), tiered],
    [{ org: 'a' }, [call('own', { ...usage(2e6, 1e6), cached_input_tokens: 1e6 })], 12.5],
    [{ org: 'b' }, [call('own', usage(1e6, 0)), call('unheard-of', usage(5, 5))], null],
    [{}, [delta('No tokens are reported')], 0],
  ];
  const costs = new Map();
  for (const [labels, events, cost] of cases) {
    const runId = await create({ team, ...labels });
    await stack.api.publish(runId, [...events, event('run.completed')]);
    costs.set(runId, cost === null ? null : expect.closeTo(cost, 9));
    expect((await stack.api.run(runId)).cost_usd).toEqual(costs.get(runId));
  }
  await Promise.all([...costs.keys()].map(ended));
  const listed = (await stack.api.get(`/v1/runs?label=team:${team}`)).body.data;
  expect(new Map(listed.map(({ run_id, cost_usd }) => [run_id, cost_usd]))).toEqual(costs);

  await stack.api.post(`${runPath([...costs.keys()][0])}/feedback`, { score: 0.5 });
  const stats = (await stack.api.get(`/v1/stats?label=team:${team}&group_by=label:org`)).body;
  expect(stats).toMatchObject({
    cost_usd: null,
    known_cost_usd: expect.closeTo(tiered + 14.5, 9),
    models: [{ cost_usd: 14.5 }, { cost_usd: expect.closeTo(tiered, 9) }, { model: 'unheard-of', cost_usd: null }],
    groups: [
      { value: 'a', runs: 2, cost_usd: expect.closeTo(tiered + 12.5, 9), feedback: { count: 1, mean: 0.5 } },
      { value: 'b', runs: 1, usage: usage(1e6 + 5, 5), cost_usd: null, known_cost_usd: 2 },
      { value: null, runs: 1, cost_usd: 0, feedback: { count: 0, mean: null } },
    ],
    other_groups: null,
  });
  expect(stats.buckets.reduce((sum, bucket) => sum + bucket.known_cost_usd, 0)).toBeCloseTo(tiered + 14.5, 8);
  for (const bad of ['org', 'label:', 'label:a:b', 'label:%00'])
    expect((await stack.api.get(`/v1/stats?group_by=${bad}`)).status).toBe(400);

  await stack.api.request('DELETE', `/v1/runs?label=team:${team}&label=org:a&keep_usage=true`);
  await until(async () => (await stack.api.get(`/v1/stats?label=team:${team}`)).body.runs.total === 2, 'the erasure');
  const kept = (await stack.api.get('/v1/stats')).body.models.find(({ model }) => model === sonnet);
  expect(kept.cost_usd).toBeGreaterThanOrEqual(tiered - 1e-9);
});

test("a person's later feedback replaces their earlier one, and all of it goes with its run", async () => {
  const chat = newRunId();
  const runId = await create({ chat });
  const path = `${runPath(runId)}/feedback`;
  const holder = async (subject?: string) =>
    stack.api.as(await stack.api.token({ labels: { chat }, scopes: ['read', 'answer'], subject }));
  for (const subject of ['ann', undefined]) {
    expect((await (await holder(subject)).post(path, { score: 1 })).status).toBe(200);
    await (await holder(subject)).post(path, { score: 0, comment: 'It said hunter2\0' });
  }
  await stack.api.publish(runId, [event('run.completed')]);
  const ann = await holder('ann');
  await ann.post(path, { score: 0.75, message_id: 'm1' });
  const bad = [{}, { score: 2 }, { score: '1' }, { score: 1, actor: 'bo' }, { score: 1, comment: 'x'.repeat(10_001) }];
  for (const body of bad) expect((await ann.post(path, body)).status).toBe(400);

  const { data } = (await stack.api.get(path)).body;
  expect(data).toMatchObject([
    { run_id: runId, actor: 'ann', message_id: 'm1', score: 0.75, comment: null, own: false },
    { actor: null, message_id: null, score: 0, comment: expect.stringMatching(/^It said (?!hunter2)/) },
    { actor: 'ann', message_id: null, score: 0 },
  ]);
  const { next_cursor } = (await stack.api.get(`${path}?limit=2`)).body;
  expect((await stack.api.get(`${path}?cursor=${next_cursor}`)).body).toEqual({ data: data.slice(2) });
  const own = [data[0], data[2]].map((each) => ({ ...each, own: true }));
  for (const list of [path, `/v1/chats/${chat}/feedback`]) expect((await ann.get(list)).body.data).toEqual(own);
  expect((await ended(runId)).feedback).toEqual({ count: 3, mean: 0.25 });

  await stack.api.request('DELETE', runPath(runId));
  expect((await stack.api.post(path, { score: 1 })).status).toBe(410);
  const stored = () => stack.query('SELECT FROM runfeed.feedback WHERE run_id = $1', [runId]);
  await until(async () => (await stored()).length === 0, 'the feedback to go');
});
