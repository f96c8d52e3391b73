import { delta, newRunId, runPath, sequencesOf } from '../support/api.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let other: Stack['api'];
beforeAll(async () => {
  stack = await startStack({ viaCli: true });
  other = (await stack.start('sse')).api;
});
afterAll(() => stack.stop());

const typesIn = (events: { type: string }[]) => events.map(({ type }) => type);
const create = async (options: object) => (await stack.api.post('/v1/runs', options)).body;

describe('presets and lists', () => {
  const OPTIONAL = [
    'text.delta',
    'step.completed',
    'progress',
    'checkpoint',
    'heartbeat',
    'tool.started',
    'custom:a',
    'custom:b',
  ];
  const ALL = ['run.started', ...OPTIONAL, 'run.completed'].map((type) => ({ type }));

  test.each<[string | string[], string[]]>([
    ['minimal', []],
    ['chat', ['text.delta']],
    ['debug', ['text.delta', 'step.completed', 'progress', 'checkpoint', 'heartbeat']],
    ['all', OPTIONAL],
    [
      ['token', 'progress', 'heartbeat'],
      ['text.delta', 'progress', 'heartbeat'],
    ],
    [['custom'], ['custom:a', 'custom:b']],
    [
      ['tool.*', 'custom:b'],
      ['tool.started', 'custom:b'],
    ],
  ])('%j chooses the same when emitting and when subscribing', async (events, chosen) => {
    const expected = ['run.started', ...chosen, 'run.completed'];
    const [filtered, whole] = [(await create({ events })).run_id, newRunId()];
    expect(await stack.api.publish(filtered, ALL)).toMatchObject({ last_sequence: expected.length });
    expect(typesIn(await stack.api.history(filtered))).toEqual(expected);
    await stack.api.publish(whole, ALL);
    expect(typesIn(await (await stack.api.stream(whole, `preset=${events}`)).done)).toEqual(expected);
  });

  test('an empty list is minimal, and questions pass it', async () => {
    const { run_id } = await create({ events: [] });
    expect(await stack.api.publish(run_id, delta('a'))).toMatchObject({ first_sequence: null, last_sequence: null });
    await stack.api.publish(run_id, { type: 'input.requested', data: { request_id: 'q' } });
    expect(typesIn(await stack.api.history(run_id))).toEqual(['input.requested']);
  });

  test.each([
    ['verbose', /no preset "verbose"; the presets are minimal, chat, debug, all/],
    [['token', 'tokens'], /no event "tokens"/],
    [['custom:1st'], /custom event's name must be/],
  ])('%j is an error', async (events, cause) => {
    expect((await create({ events })).detail).toMatch(cause);
    expect((await stack.api.get(`${runPath('r')}/stream?preset=${events}`)).body.detail).toMatch(cause);
  });
});

test('cancelling twice through another instance gives one ending, and closing a tab gives none', async () => {
  const run = newRunId();
  await stack.api.publish(run, delta('a'));
  await (await stack.api.stream(run)).close();
  expect((await stack.api.run(run)).status).toBe('running');
  const listening = stack.api.post(`${runPath(run)}/keepalive`, { wait: 30 });
  const canceller = other.as(await stack.api.token({ run_id: run, scopes: ['cancel'] }));
  const answers = await Promise.all([1, 2].map(() => canceller.post(`${runPath(run)}/cancel`, { reason: 'Enough' })));
  expect(answers).toMatchObject(Array(2).fill({ status: 200, body: { status: 'cancelled', last_sequence: 2 } }));
  expect((await listening).body).toMatchObject({ status: 'cancelled', events: [{ data: { reason: 'Enough' } }] });
  expect((await other.post(`${runPath('unknown')}/cancel`)).status).toBe(404);
});

test('the first answer wins, and needs a token scoped for it', async () => {
  const run = newRunId();
  const ask = (request_id: string) => ({ type: 'input.requested', data: { request_id, kind: 'approval' } });
  await stack.api.publish(run, [ask('q/1'), ask('q2'), { type: 'input.expired', data: { request_id: 'q2' } }]);
  expect((await stack.api.run(run)).open_questions).toEqual(['q/1']);
  const answer = (api: Stack['api'], id: string, value: unknown) =>
    api.post(`${runPath(run)}/inputs/${encodeURIComponent(id)}`, { value });

  expect((await answer(other.as(await stack.api.token({ run_id: run })), 'q/1', 0)).status).toBe(403);
  const token = await stack.api.token({ run_id: run, scopes: ['answer'] });
  const answers = await Promise.all(
    [stack.api, other, stack.api, other].map((api, n) => answer(api.as(token), 'q/1', n)),
  );
  expect(answers.map(({ body }) => body.code ?? 'won').sort()).toEqual([
    'already_answered',
    'already_answered',
    'already_answered',
    'won',
  ]);
  await stack.api.publish(run, { type: 'input.expired', data: { request_id: 'q/1' } });
  const value = answers.findIndex(({ status }) => status === 200);
  expect((await stack.api.history(run)).slice(3)).toMatchObject([
    { type: 'input.provided', data: { request_id: 'q/1', value } },
  ]);
  expect((await answer(other, 'q2', true)).body.code).toBe('already_answered');
  expect((await answer(other, 'q3', true)).body.code).toBe('question_not_found');
});

test.each([0, 86_401, '60'])('a max_duration of %j is refused', async (max_duration) => {
  expect((await create({ max_duration })).detail).toMatch(/"max_duration" must be .* from 1 to 86400/);
});

test("a run fails at its own limit or the server's, while a session stays open over its turns", async () => {
  const failure = async (run: string) => (await (await stack.api.stream(run)).done).at(-1).data.error;
  const session = (await create({ session: true })).run_id;
  const reader = await stack.api.stream(session);
  await stack.api.publish(session, [{ type: 'turn.started' }, { type: 'turn.failed' }]);
  const ordinary = (await create({})).run_id;
  expect(await failure((await create({ max_duration: 1 })).run_id)).toMatchObject({ code: 'max_duration_exceeded' });
  expect((await stack.api.run(ordinary)).status).toBe('running');

  await stack.start('persister', { RUNFEED_MAX_RUN_DURATION: '1' });
  expect(await failure(ordinary)).toEqual({
    code: 'max_duration_exceeded',
    message: expect.stringMatching(/limit of 1 s/),
  });
  await stack.api.publish(session, [{ type: 'turn.started' }, { type: 'turn.completed' }]);
  await until(() => reader.frames.length === 4);
  expect([reader.closed, sequencesOf(await reader.close())]).toEqual([false, [1, 2, 3, 4]]);
});

test('an answer that is repeated under its key is stored once, and does not close a later asking', async () => {
  const run = newRunId();
  const ask = () => stack.api.publish(run, { type: 'input.requested', data: { request_id: 'q' } });
  const answer = async (value: number, key: string) =>
    (await other.post(`${runPath(run)}/inputs/q`, { value }, { 'idempotency-key': key })).body;
  await ask();
  expect(await answer(1, 'k')).toEqual({ request_id: 'q', sequence: 2 });
  expect(await answer(1, 'k')).toEqual({ request_id: 'q', sequence: 2 });
  expect((await answer(1, 'other')).code).toBe('already_answered');
  await ask();
  expect(await answer(1, 'k')).toEqual({ request_id: 'q', sequence: 2 });
  expect((await answer(2, 'k')).code).toBe('idempotency_key_reused');
  expect((await stack.api.run(run)).open_questions).toEqual(['q']);
});
