import { newRunId } from '../support/api.js';
import { ROOT, TestProcess } from '../support/processes.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const IDLE_TIMEOUT = 4;
const AGENT = `
  import { connect } from 'runfeed/emitter';
  const [url, apiKey, id] = process.argv.slice(1);
  const feed = await connect({ url, apiKey });
  await feed.run({ id, idle_timeout: ${IDLE_TIMEOUT} }, async (run) => {
    run.text('So far');
    await run.flush();
    console.log('silent');
    await process.stdin.toArray();
  });
  await feed.close();`;

let stack: Stack;
let receiver: Receiver;
const agents: TestProcess[] = [];
beforeAll(async () => {
  stack = await startStack({ apps: ['sse', 'persister', 'persister', 'webhook-dispatcher'] });
  receiver = await (await Receiver.start()).register(stack.api, { types: ['run.failed'] });
});
afterAll(() => Promise.all([stack.stop(), receiver.close(), ...agents.map((agent) => agent.stop())]));

async function silentAgent(url: string) {
  const run = newRunId();
  const agent = new TestProcess(process.execPath, ['--input-type=module', '-e', AGENT, url, API_KEY, run], {
    cwd: ROOT,
  });
  agents.push(agent);
  await agent.waitForOutput(/silent/);
  return { run, agent };
}

const onBothTransports = () => Promise.all([stack.url, stack.nats.url].map(silentAgent));

test('killed agents fail once everywhere, while silent ones live, also through a broker outage', async () => {
  const living = await onBothTransports();
  const killed = await onBothTransports();
  const readers = await Promise.all(killed.map(({ run }) => stack.api.stream(run)));

  await stack.nats.kill();
  const outageBegan = Date.now();
  for (const { agent } of killed) agent.signal('SIGKILL');
  await until(() => Date.now() - outageBegan > (IDLE_TIMEOUT + 1) * 1000, 'an outage longer than the timeout');
  await stack.nats.start();

  const failure = { sequence: 3, type: 'run.failed', data: { error: { code: 'idle_timeout' } } };
  for (const [index, { run }] of killed.entries()) {
    expect((await readers[index].done).slice(2)).toMatchObject([failure]);
    expect(await receiver.waitFor(1, run)).toMatchObject([failure]);
    const stored =
      "SELECT text FROM runfeed.runs JOIN runfeed.messages USING (run_id) WHERE run_id = $1 AND status = 'failed'";
    expect(await until(async () => (await stack.query(stored, [run]))[0])).toEqual({ text: 'So far' });
  }

  // They have now been silent for longer than those that failed.
  for (const { run, agent } of living) {
    agent.stdin.end();
    expect((await agent.exited).code).toBe(0);
    expect(await stack.api.run(run)).toMatchObject({ status: 'completed', last_sequence: 3 });
  }
  expect(receiver.events()).toHaveLength(2);
});

test('an outage of the only sse fails no live agent, and dead ones as soon as they could have reached Runfeed', async () => {
  const living = await silentAgent(stack.url);
  const [onHttp, onNats] = await onBothTransports();
  const statusOf = async ({ run }: { run: string }) =>
    (await stack.query('SELECT status FROM runfeed.runs WHERE run_id = $1', [run]))[0]?.status;

  stack.sse.process.signal('SIGKILL');
  const outageBegan = Date.now();
  for (const { agent } of [onHttp, onNats]) agent.signal('SIGKILL');
  await until(async () => (await statusOf(onNats)) === 'failed');
  await until(() => Date.now() - outageBegan > 2 * IDLE_TIMEOUT * 1000, 'an outage longer than the timeout');
  expect([await statusOf(living), await statusOf(onHttp)]).toEqual(['running', 'running']);
  await stack.sse.restart();

  await until(async () => (await statusOf(onHttp)) === 'failed');
  living.agent.stdin.end();
  expect((await living.agent.exited).code).toBe(0);
  expect(await stack.api.run(living.run)).toMatchObject({ status: 'completed', last_sequence: 3 });
});
