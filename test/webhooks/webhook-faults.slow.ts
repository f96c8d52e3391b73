import fc from 'fast-check';
import { newRunId, range, sequencesOf } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';
import { testDeadEndpoint } from './dead-endpoint.js';

const steps = (count: number) => range(1, count).map(() => ({ type: 'progress' }));

let stack: Stack;
let receiver: Receiver;
afterAll(() => Promise.all([stack?.stop(), receiver?.close()]));

test('two dispatchers, one killed in mid-flight, deliver 10,000 events of 200 runs in order to a receiver that fails a third', async () => {
  const env = { RUNFEED_WEBHOOK_RETRY_SCHEDULE: Array(30).fill(0.01).join() };
  stack = await startStack({ apps: ['sse', 'persister', 'webhook-dispatcher'], env });
  const victim = await stack.start('webhook-dispatcher');
  const dice = fc.sample(fc.nat(2), { seed: 9, numRuns: 9973, unbiased: true });
  const accepted = new Set<string>();
  receiver = await Receiver.start(({ id }) => {
    if (dice[receiver.arrivals.length % dice.length] === 0) return 500;
    accepted.add(id);
    return 204;
  });
  await receiver.register(stack.api);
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
}, 180_000);

testDeadEndpoint({ runs: 500, eventsPerRun: 200 });
