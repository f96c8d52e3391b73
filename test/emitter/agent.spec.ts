import { once } from 'node:events';
import { connect, type Feed, type Run } from '#libs/emitter';
import { newRunId, runPath } from '../support/api.js';
import { runCli } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let other: Stack['api'];
beforeAll(async () => {
  stack = await startStack();
  other = (await stack.start('sse')).api;
});
afterAll(() => stack.stop());

const cli = (...args: string[]) => runCli(args, { env: { RUNFEED_URL: other.url, RUNFEED_API_KEY: API_KEY } });
const openQuestions = (id: string, count: number) =>
  until(async () => {
    const { open_questions } = await other.run(id);
    return open_questions.length === count && open_questions;
  });

describe.each(['http', 'nats'])('over %s', (transport) => {
  let feed: Feed;
  const errors: Error[] = [];
  beforeAll(async () => {
    const url = transport === 'http' ? stack.url : stack.nats.url;
    feed = await connect({ url, apiKey: API_KEY, onError: (error) => errors.push(error) });
  });
  afterAll(async () => {
    await feed.close();
    expect(errors).toEqual([]);
  });

  test.each([
    ['silent', (run: Run) => once(run.signal, 'abort')],
    [
      'streaming',
      async (run: Run) => {
        for (;;) await (run.text('x'), run.flush());
      },
    ],
  ])('two cancels through another instance abort a %s agent, and give one ending', async (_, agent) => {
    const id = newRunId();
    const outcome = feed.run(id, agent).catch((error) => error);
    await until(() => other.run(id));
    await Promise.all([
      cli('cancel', id, '--reason', 'Enough'),
      other.post(`${runPath(id)}/cancel`, { reason: 'Enough' }),
    ]);
    expect(await outcome).toMatchObject({
      name: 'RunEndedError',
      code: 'run_ended',
      runStatus: 'cancelled',
      reason: 'Enough',
    });
    expect((await other.history(id, 'exclude=*.delta')).map(({ type }) => type)).toEqual([
      'run.started',
      'run.cancelled',
    ]);
  });

  test('a run gets the default idle timeout unless it has one, and is aborted at its maximum duration', async () => {
    const [plain, prepared] = [newRunId(), newRunId()];
    await other.post('/v1/runs', { run_id: prepared, idle_timeout: 60 });
    await feed.run(plain, () => undefined);
    const outcome = feed.run({ id: prepared, maxDuration: 1 }, (run) => once(run.signal, 'abort'));
    await expect(outcome).rejects.toMatchObject({ runStatus: 'failed', reason: 'max_duration_exceeded' });
    expect([(await other.run(plain)).options, (await other.run(prepared)).options]).toEqual([
      { idle_timeout: 20 },
      { idle_timeout: 60, max_duration: 1 },
    ]);
  });

  test('questions are answered through the API and the CLI, across a restart of the server and the broker', async () => {
    const id = newRunId();
    const outcome = feed.run({ id, events: 'minimal', labels: { asked: id } }, (run) =>
      Promise.all([run.approve({ prompt: 'Delete?', tool: 'rm' }), run.ask({ kind: 'permission' }), run.ask('Name?')]),
    );
    const [approval, permission, input] = await openQuestions(id, 3);
    await Promise.all([stack.sse.process.stop(), stack.nats.kill()]);
    await stack.nats.start();
    const answerer = other.as(await other.token({ run_id: id, scopes: ['answer'] }));
    await answerer.post(`${runPath(id)}/inputs/${permission}`, '{"value":{"id":9007199254740993}}');
    await stack.sse.restart();
    await answerer.post(`${runPath(id)}/inputs/${approval}`, { approved: true });
    expect(await cli('answer', id, input, 'Ada')).toMatchObject({ code: 0 });
    expect(await outcome).toEqual([true, { id: 9007199254740993n }, 'Ada']);
    await until(async () => (await cli('runs', '--status', 'completed', '--label', `asked:${id}`)).stdout.includes(id));
  });

  test('a late answer is told of the first, if it may read the run, even once the id is asked again', async () => {
    const id = newRunId();
    const ask = { type: 'input.requested', data: { request_id: 'pay', kind: 'approval' } };
    const as = async (subject: string, ...scopes: string[]) =>
      other.as(await other.token({ run_id: id, subject, scopes }));
    const [ada, bob] = [await as('Ada', 'answer'), await as('Bob', 'read', 'answer')];
    const path = `${runPath(id)}/inputs/pay`;
    await other.publish(id, [ask]);
    await ada.post(path, '{"value":9007199254740993}');
    const late = await bob.post(path, false);
    expect(late.body).toMatchObject({ code: 'already_answered', outcome: 'answered', actor: 'Ada', sequence: 2 });
    expect(late.body.detail).toBe('Question "pay" was already answered with 9007199254740993 by "Ada".');
    expect(late.text).toContain('"value":9007199254740993');
    expect((await ada.post(path, false)).text).not.toMatch(/Ada|900719/);
    await other.publish(id, [ask]);
    expect((await bob.post(`${path}?asked_sequence=1`, false)).text).toBe(late.text);
    expect((await bob.post(`${path}?asked_sequence=3`, false)).status).toBe(200);
  });

  test('a question times out and can then not be answered, and a cancel rejects an open one', async () => {
    const run = feed.start();
    await expect(run.ask({ request_id: 'late', timeout: 50 })).rejects.toMatchObject({ code: 'question_timeout' });
    expect((await other.post(`${runPath(run.id)}/inputs/late`, { value: 1 })).body).toMatchObject({
      code: 'already_answered',
      outcome: 'expired',
    });
    const open = run.ask('Still there?').catch((error) => error);
    await openQuestions(run.id, 1);
    await other.post(`${runPath(run.id)}/cancel`);
    expect(await open).toMatchObject({ runStatus: 'cancelled' });
  });

  test('a session goes on under another handle, without limits', async () => {
    const id = newRunId();
    for (const word of ['One', 'Two']) {
      const session = feed.session(id);
      await session.turn(() => session.text(word));
      await session.flush();
      expect(session.lastSequence).toBe(word === 'One' ? 4 : 8);
    }
    const run = await other.run(id);
    expect([run.status, run.session, run.options, run.messages.length]).toEqual(['running', true, {}, 2]);
  });
});
