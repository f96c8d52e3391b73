import fc from 'fast-check';
import { newRunId, range, sequencesOf } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const steps = (count: number) => range(1, count).map(() => ({ type: 'progress' }));

let stack: Stack;
const receivers: Receiver[] = [];
afterEach(() => Promise.all([stack.stop(), ...receivers.splice(0).map((receiver) => receiver.close())]));

async function endpoint(options = {}, respond?: Receiver['respond']) {
  receivers.push(await Receiver.start(respond));
  return receivers.at(-1)!.register(stack.api, options);
}
const describeEndpoint = async ({ id }: Receiver) => (await stack.api.get(`/v1/webhooks/${id}`)).body;

test('two dispatchers, one killed in mid-flight, deliver 10,000 events of 200 runs in order to a receiver that fails a third', async () => {
  const env = { RUNFEED_WEBHOOK_RETRY_SCHEDULE: Array(30).fill(0.01).join() };
  stack = await startStack({ apps: ['sse', 'persister', 'webhook-dispatcher'], env });
  const victim = await stack.start('webhook-dispatcher');
  const dice = fc.sample(fc.nat(2), { seed: 9, numRuns: 9973, unbiased: true });
  const accepted = new Set<string>();
  const receiver = await endpoint({}, ({ id }) => {
    if (dice[receiver.arrivals.length % dice.length] === 0) return 500;
    accepted.add(id);
    return 204;
  });
  const runs = range(1, 200).map(newRunId);
  for (let round = 0; round < 5; round++) await Promise.all(runs.map((run) => stack.api.publish(run, steps(10))));

  // It waits for each step of progress, so that a stall fails and a slow machine does not.
  const untilAccepted = async (count: number) => {
    while (accepted.size < count) {
      const next = Math.min(accepted.size + 100, count);
      await until(() => accepted.size >= next, `${next} events`);
    }
  };
  await untilAccepted(2001);
  await until(() => victim.process.output.includes('will retry'));
  victim.process.signal('SIGKILL');
  await untilAccepted(10_000);
  expect(accepted.size).toBe(10_000);
  const firstArrivals = receiver.events();
  for (const run of runs)
    expect(sequencesOf(firstArrivals.filter(({ run_id }) => run_id === run))).toEqual(range(1, 50));
  expect(receiver.arrivals.length).toBeGreaterThan(14_000);
}, 600_000);

test('a dead endpoint with 100,000 waiting events gets only probes, delays no other, is disabled, and loses nothing', async () => {
  const env = { RUNFEED_WEBHOOK_RETRY_SCHEDULE: '600', RUNFEED_WEBHOOK_DISABLE_AFTER: '3' };
  stack = await startStack({ apps: ['sse', 'webhook-dispatcher'], env });
  const dead = await endpoint(
    { types: ['progress'], batch: { max_events: 200 } },
    (_, response) => void response.destroy(),
  );
  const healthy = await endpoint({ types: ['run.completed'] });
  for (let round = 0; round < 10; round++) {
    await Promise.all(
      range(1, 50).map(() => stack.api.publish(newRunId(), [...steps(200), { type: 'run.completed' }])),
    );
  }
  await healthy.waitFor(500);
  await until(async () => (await describeEndpoint(dead)).status === 'disabled');
  expect(await describeEndpoint(dead)).toMatchObject({ waiting_runs: 500, dead_letters: 0 });
  // The streak that marks it dead, what was in flight then, and a probe a second.
  expect(dead.arrivals.length).toBeLessThanOrEqual(50 + 32 + 5);

  dead.arrivals.length = 0;
  dead.respond = () => 204;
  await stack.api.post(`/v1/webhooks/${dead.id}/resume`);
  await until(() => dead.arrivals.length === 500);
  expect(dead.events()).toHaveLength(100_000);
});

test('retries survive a restart and a change of key, and old attempts and finished lanes are tidied away', async () => {
  const env = {
    RUNFEED_WEBHOOK_RETRY_SCHEDULE: '1,1,1,1,1,1',
    RUNFEED_ENCRYPTION_KEY: 'old',
    RUNFEED_REPLAY_WINDOW: '1',
  };
  stack = await startStack({ apps: ['sse', 'persister', 'webhook-dispatcher'], env });
  const receiver = await endpoint({}, () => 500);
  await stack.api.publish(newRunId(), { type: 'run.completed' });
  await receiver.waitFor(1);
  await stack.apps['webhook-dispatcher']!.process.stop();

  const resealing = await stack.start('webhook-dispatcher', { RUNFEED_ENCRYPTION_KEY: 'new,old' });
  await resealing.process.waitForOutput(/under the first key/);
  await resealing.process.stop();
  receiver.respond = () => 204;
  const failures = receiver.arrivals.length;
  await stack.start('webhook-dispatcher', { RUNFEED_ENCRYPTION_KEY: 'new', RUNFEED_WEBHOOK_LOG_RETENTION: '2' });
  const [success] = await until(() =>
    stack.query('SELECT * FROM runfeed.webhook_attempts WHERE error IS NULL').then((rows) => rows.length && rows),
  );
  expect(success).toMatchObject({ attempt: failures + 1, message_id: receiver.arrivals[0].id });
  const leftovers = 'SELECT run_id FROM runfeed.webhook_attempts UNION SELECT run_id FROM runfeed.webhook_lanes';
  await until(async () => (await stack.query(leftovers)).length === 0);
});
