// What the shared scenarios cannot show of attempts: other transports, outages, and workers that die or block.
import { once } from 'node:events';
import { AttemptEndedError, connect, memoryHandler, RunEndedError, RunSuspendedError, type Feed } from '#libs/emitter';
import { newRunId, runPath } from '../support/api.js';
import { ROOT, TestProcess } from '../support/processes.js';
import { TcpProxy } from '../support/proxy.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const PUBLISH_KEY = 'publish-key-0123456789';

let stack: Stack;
beforeAll(async () => void (stack = await startStack({ env: { RUNFEED_PUBLISH_KEY: PUBLISH_KEY } })));
afterAll(() => stack.stop());

const urlOf = (transport) => (transport === 'HTTP' ? stack.url : stack.nats.url);
const caught = (promise) => promise.then(undefined, (error) => error);
const ofType = (events, wanted) => events.filter(({ type }) => type === wanted);

function startWorker(transport, options, agent) {
  const program = `import { connect } from 'runfeed/emitter';
    const feed = await connect(${JSON.stringify({ url: urlOf(transport), apiKey: PUBLISH_KEY })});
    await feed.run(${JSON.stringify(options)}, async (run) => { ${agent} });`;
  return new TestProcess(process.execPath, ['--input-type=module', '-e', program], { cwd: ROOT });
}

describe.each(['HTTP', 'NATS', 'handlers'])('with %s', (transport) => {
  let feed: Feed;
  let id, options, memory, warnings;
  beforeEach(async () => {
    [id, memory, warnings] = [newRunId(), memoryHandler(), []];
    options = { id, resume: true, retry_window: 600 };
    const server = transport === 'handlers' ? {} : { url: urlOf(transport), apiKey: PUBLISH_KEY };
    feed = await connect({ ...server, handlers: memory, onWarning: ({ code }) => warnings.push(code) });
  });
  afterEach(() => feed.close());

  const history = async () => (transport === 'handlers' ? memory.events : stack.api.history(id));
  const text = async () => (transport === 'handlers' ? memory.text() : (await stack.api.run(id)).text);
  const answer = async (requestId, value) => {
    if (transport !== 'handlers') return stack.api.post(`${runPath(id)}/inputs/${requestId}`, { value });
    const person = feed.attach(id);
    person.answer(requestId, value);
    await person.flush();
  };

  test('a run is retried, suspended and answered, and has its text once', async () => {
    const agent = async (run) => {
      if (!run.lastCheckpoint) {
        run.text('Plan. ');
        run.checkpoint('planned', { order: 2n ** 70n });
      }
      run.text('Asking. ');
      if (run.attemptNumber === 1) throw new Error('overloaded');
      const allowed = await run.tool('refund', () => run.approve({ prompt: 'Refund?', suspend: true }));
      return [allowed, run.lastCheckpoint.data.order];
    };
    await expect(feed.run({ ...options, context: { thread_id: 't' } }, agent)).rejects.toThrow('overloaded');
    const suspension = await caught(feed.run(options, agent));
    expect(suspension).toBeInstanceOf(RunSuspendedError);
    await answer(suspension.requestId, true);
    expect(await feed.run(options, agent)).toEqual([true, 2n ** 70n]);
    expect([await text(), memory.text()]).toEqual(['Plan. Asking. ', 'Plan. Asking. ']);
    expect((await history())[0]).toMatchObject({ type: 'run.started', context: { thread_id: 't' } });
    expect(await caught(feed.run(options, agent))).toBeInstanceOf(RunEndedError);
  });

  test('an attempt that waits for an answer is fenced, and its successor gets the answer', async () => {
    const first = caught(feed.run(options, (run) => run.ask('City?')));
    const [{ data }] = await until(async () => {
      const asked = ofType(await history(), 'input.requested');
      return asked.length > 0 && asked;
    });
    const second = feed.run(options, (run) => run.ask('City?'));
    expect(await first).toBeInstanceOf(AttemptEndedError);
    expect((await first).replaced).toBe(true);
    await answer(data.request_id, 'Oslo');
    expect(await second).toBe('Oslo');
    expect(ofType(await history(), 'input.requested')).toHaveLength(1);
  });

  test('a first attempt that began without resume cannot end the run of its successor', async () => {
    const first = feed.start({ id });
    first.text('Old');
    await first.flush();
    await feed.run(options, async (run) => {
      await expect(first.complete()).rejects.toBeInstanceOf(AttemptEndedError);
      run.text('New');
    });
    expect(await text()).toBe('New');
  });

  test('questions that are asked together are all stored before the run suspends', async () => {
    const agent = (run) => Promise.all(['a', 'b'].map((request_id) => run.ask({ request_id, suspend: true })));
    expect(await caught(feed.run(options, agent))).toMatchObject({ runId: id, requestId: 'a' });
    await answer('b', 2);
    expect(await caught(feed.run(options, agent))).toMatchObject({ requestId: 'a' });
    await answer('a', 1);
    expect(await feed.run(options, agent)).toEqual([1, 2]);
    expect(ofType(await history(), 'input.requested')).toHaveLength(2);
  });

  test('an open question that moved does not lend its id to another', async () => {
    const ask = (run, request_id, prompt) => run.ask({ request_id, prompt, suspend: true });
    await caught(feed.run(options, (run) => Promise.all([ask(run, 'a', 'Tea?'), ask(run, 'b', 'Milk?')])));
    await caught(feed.run(options, (run) => ask(run, 'b', 'Refund?')));
    const expired = ofType(await history(), 'input.expired').map(({ data }) => data.request_id);
    expect(expired).toEqual(['a', 'b']);
    await answer('b', 'yes');
    await feed.run(options, (run) => run.checkpoint('skipped'));
    expect(warnings).toEqual(['answer_unused']);
  });

  test('a retry window that an earlier attempt gave still holds', async () => {
    const failing = () => Promise.reject(new Error('no'));
    await caught(feed.run(options, failing));
    await caught(feed.run({ id, resume: true }, failing));
    expect(await feed.run({ id, resume: true }, (run) => run.attemptNumber)).toBe(3);
  });
});

test('what cannot resume or suspend says why', async () => {
  const feed = await connect({ handlers: [] });
  expect(() => feed.start({ id: 'r', resume: true })).toThrow(/only feed.run\(\)/);
  await expect(feed.run({ resume: true }, () => 1)).rejects.toThrow(/needs an "id"/);
  await expect(feed.attach('r').ask({ suspend: true })).rejects.toThrow(/can suspend/);
  await feed.close();
});

describe.each(['HTTP', 'NATS'])('over %s', (transport) => {
  test('a worker is killed at its question, and the answer comes while there is none', async () => {
    const options = { id: newRunId(), resume: true, retry_window: 600 };
    const killed = startWorker(
      transport,
      options,
      `run.text('Hello. '); await run.ask({ request_id: 'q', prompt: 'Name?' });`,
    );
    await until(async () => (await stack.api.run(options.id)).waiting === 'input').finally(() =>
      killed.signal('SIGKILL'),
    );
    await killed.exited;
    await stack.api.post(`${runPath(options.id)}/inputs/q`, { value: 'Ada' });
    const feed = await connect({ url: urlOf(transport), apiKey: PUBLISH_KEY });
    await feed
      .run(options, async (run) => {
        run.text('Hello. ');
        run.text(await run.ask({ request_id: 'q', prompt: 'Name?' }));
      })
      .finally(() => feed.close());
    expect(await stack.api.run(options.id)).toMatchObject({ status: 'completed', text: 'Hello. Ada' });
  });

  test('a takeover whose answer is lost is repeated, and is one attempt', async () => {
    const id = newRunId();
    const link = await TcpProxy.start(urlOf(transport));
    const feed = await connect({ url: link.url, apiKey: PUBLISH_KEY });
    // Over NATS a takeover reads before it writes, so there it is the read that is lost.
    link.dropReplies();
    const attempt = feed.run({ id, resume: true }, (run) => run.attemptNumber);
    if (transport === 'HTTP') await until(() => stack.api.run(id));
    else await new Promise(setImmediate);
    link.cut();
    link.restore();
    expect(await attempt.finally(() => feed.close()).finally(() => link.close())).toBe(1);
  });
});

test('the thread of a replaced worker that blocks does not keep the run alive', async () => {
  const options = { id: newRunId(), resume: true, retry_window: 600, idle_timeout: 2 };
  const agent = `await new Promise((resolve) => setTimeout(resolve, 200));
    console.log('blocking');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`;
  const blocked = startWorker('HTTP', options, agent);
  try {
    await blocked.waitForOutput(/blocking/);
    await stack.api.post(`${runPath(options.id)}/resume`, {});
    await until(async () => (await stack.api.run(options.id)).waiting === 'retry', 'the idle timeout', 20_000);
    expect((await stack.api.history(options.id)).at(-1)).toMatchObject({ data: { attempt: 2 } });
  } finally {
    await blocked.stop();
  }
});

test('closing a feed fails only the attempt, and ends a takeover that waits for the server', async () => {
  const id = newRunId();
  const link = await TcpProxy.start(stack.url);
  const [working, waiting] = await Promise.all(
    [stack.url, link.url].map((url) => connect({ url, apiKey: PUBLISH_KEY })),
  );
  link.hold();
  const outcomes = [
    caught(working.run({ id, retry_window: 600 }, (run) => once(run.signal, 'abort'))),
    caught(waiting.run({ id: newRunId(), resume: true }, () => 'called')),
  ];
  await Promise.all([working.close(), waiting.close()]).finally(() => link.close());
  expect(await Promise.all(outcomes)).toMatchObject([{ code: 'feed_closed' }, { code: 'feed_closed' }]);
  expect(await stack.api.run(id)).toMatchObject({ status: 'running', waiting: 'retry' });
});
