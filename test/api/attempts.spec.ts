import { RunLog } from '#libs/log';
import { delta, newRunId, runPath } from '../support/api.js';
import { messagesIn } from '../support/jetstream.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let id: string;

beforeAll(async () => void (stack = await startStack({ env: { RUNFEED_REPLAY_WINDOW: '1' } })));
afterAll(() => stack.stop());
beforeEach(() => void (id = newRunId()));

const post = (path: string, body?: unknown, headers = {}) => stack.api.post(`${runPath(id)}/${path}`, body, headers);
const resume = async (body = {}, headers = {}) => (await post('resume', body, headers)).body;
const write = async (attempt: number, ...events: object[]) =>
  (await post('events', events, { 'runfeed-attempt': String(attempt) })).body;
const types = async () => (await stack.api.history(id)).map(({ type }) => type);
const ask = (request_id: string, more = {}) => ({
  type: 'input.requested',
  data: { request_id, kind: 'approval', ...more },
});
const said = (text: string) => ({ type: 'message.received', data: { role: 'user', text } });
const checkpoint = (name: string, data?: unknown) => ({ type: 'checkpoint', data: { name, data } });
const SUSPEND = { type: 'run.suspended' };
const ENDED = { code: 'attempt_ended' };

test('a takeover gives the checkpoint and the answers, and fences the attempt before', async () => {
  const first = await resume({ data: { agent: 'refunds' }, options: { events: 'chat' } });
  expect(first).toEqual({ attempt: 1, sequence: 1, checkpoint: null, questions: [] });
  await write(1, ask('old'), checkpoint('planned', { n: 1 }), delta('a'), ask('q'));
  await post('inputs/q', { value: true });

  const second = await resume({}, { 'idempotency-key': 'k' });
  expect(second).toMatchObject({
    attempt: 2,
    sequence: 8,
    checkpoint: { name: 'planned', data: { n: 1 } },
    questions: [{ sequence: 5, data: { request_id: 'q' }, closing: { sequence: 6, data: { value: true } } }],
  });
  expect(await resume({}, { 'idempotency-key': 'k' })).toEqual(second);
  expect(await write(1, { type: 'run.completed' })).toMatchObject({ ...ENDED, run_attempt: 2 });
  expect((await post('keepalive', { attempt: 1 })).body).toMatchObject(ENDED);
  const checks = await stack.api.post('/v1/keepalive', { runs: [1, 2].map((attempt) => ({ run_id: id, attempt })) });
  expect(checks.body.runs).toMatchObject([{ error: ENDED }, { status: 'running' }]);
  const batch = await stack.api.post('/v1/events', { run_id: id, attempt: 1, events: [delta('b')] });
  expect(batch.body.runs[id].error).toMatchObject(ENDED);
  expect((await stack.api.history(id)).slice(6)).toMatchObject([
    { type: 'input.expired', data: { request_id: 'old' } },
    { type: 'run.resumed', data: { attempt: 2, checkpoint_sequence: 3 } },
  ]);

  await write(2, SUSPEND);
  expect((await stack.api.run(id)).waiting).toBe('retry');
  await resume();
  expect(await resume({}, { 'idempotency-key': 'k' })).toMatchObject({ ...ENDED, run_attempt: 3 });
  await write(3, { type: 'run.completed' });
  expect(await resume()).toMatchObject({ code: 'run_ended' });
});

test('a first attempt that named no attempt is fenced by its key, and other writers are not', async () => {
  const send = async (offset: number, ...events: object[]) =>
    (await post('events', events, { 'idempotency-key': 'emitter', 'runfeed-offset': String(offset) })).body;
  const stored = [{ type: 'run.started' }, checkpoint('planned'), ask('q')];
  await send(0, ...stored);
  expect(await resume()).toMatchObject({ attempt: 2, checkpoint: { name: 'planned' }, questions: [{ closing: null }] });
  expect(await send(0, ...stored)).toMatchObject({ last_sequence: 3 });
  expect(await send(3, { type: 'run.failed' })).toMatchObject(ENDED);
  expect(await stack.api.publish(id, { type: 'progress' })).toMatchObject({ last_sequence: 5 });
});

test('a message is stored once, whoever repeats it, and a new one is kept', async () => {
  await stack.api.publish(id, said('Hi'));
  expect(await resume()).toMatchObject({ attempt: 1, sequence: 2 });
  await write(1, said('Hi'), checkpoint('heard'), delta('a'), said('More'));
  await resume();
  await write(2, delta('a'), said('Other'), said('More'), said('Hi'));
  const messages = (await stack.api.history(id)).filter(({ type }) => type === 'message.received');
  expect(messages.map(({ data }) => data.text)).toEqual(['Hi', 'More', 'Other', 'Hi']);
});

test('without a retry window, a failed attempt is a failed run', async () => {
  await resume();
  await write(1, { type: 'run.attempt_failed', data: { error: { message: 'Boom' } } });
  expect(await types()).toEqual(['run.started', 'run.failed']);
});

const ending = (runId = id) => until(async () => (await stack.api.run(runId)).ending, 'the run to end');
const listed = (waiting: string) =>
  until(async () => {
    const { data } = (await stack.api.get(`/v1/runs?waiting=${waiting}`)).body;
    expect(data.filter((run) => run.waiting !== waiting)).toEqual([]);
    return data.some(({ run_id }) => run_id === id);
  }, `a run that waits for ${waiting}`);

test('a run fails with its last error when its retry window is over', async () => {
  const error = { message: 'Boom', code: 'mine' };
  await resume({ options: { retry_window: 2 } });
  await write(1, { type: 'run.attempt_failed', data: { error } });
  await listed('retry');
  expect(await ending()).toEqual({ error });
  expect(await stack.api.run(id)).toMatchObject({ status: 'failed', waiting: null });
});

test('silence fails only the attempt of a run that has a retry window', async () => {
  await resume({ idle_timeout: 1, options: { retry_window: 600 } });
  await listed('retry');
  expect((await stack.api.history(id))[1]).toMatchObject({
    type: 'run.attempt_failed',
    data: { attempt: 1, error: { code: 'idle_timeout' }, retry_until: expect.any(String) },
  });
  expect(await write(1, delta('late'))).toMatchObject(ENDED);
  expect(await resume()).toMatchObject({ attempt: 2 });
});

test('a suspended run outlasts its limits, a trim and a restart, and the server expires its question', async () => {
  const large = 'é'.repeat(1_500_000);
  await resume({ idle_timeout: 1, options: { max_duration: 3 } });
  const expires_at = new Date(Date.now() + 4_000).toISOString();
  await write(1, checkpoint('planned', large), ask('q', { expires_at }), SUSPEND);
  await listed('input');
  await until(async () => (await messagesIn(stack.nats.url)) === 0, 'an empty log');
  await stack.apps.persister!.process.stop();
  await stack.apps.persister!.restart();
  await listed('retry');

  const log = await RunLog.connect({ url: stack.nats.url });
  const resumed = await log.resume(id, { options: { idle_timeout: 60 } }).finally(() => log.close());
  expect(resumed).toMatchObject({ attempt: 2, questions: [{ closing: { type: 'input.expired' } }] });
  expect(resumed.checkpoint!.data === large).toBe(true);
  expect(await ending()).toMatchObject({ error: { code: 'max_duration_exceeded' } });
  const [resumedAt, failedAt] = (await stack.api.history(id)).slice(-2).map(({ timestamp }) => Date.parse(timestamp));
  expect(failedAt! - resumedAt!).toBeGreaterThan(1_500);
});
