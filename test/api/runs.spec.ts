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
