import { newRunId } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';
import { testDeadEndpoint } from './dead-endpoint.js';

let stack: Stack;
let receiver: Receiver;
afterAll(() => Promise.all([stack?.stop(), receiver?.close()]));

testDeadEndpoint({ runs: 150, eventsPerRun: 4 });

test('retries survive a restart and a change of key, and old attempts and finished lanes are tidied away', async () => {
  const env = {
    RUNFEED_WEBHOOK_RETRY_SCHEDULE: '1,1,1,1,1,1',
    RUNFEED_ENCRYPTION_KEY: 'old',
    RUNFEED_REPLAY_WINDOW: '1',
  };
  stack = await startStack({ apps: ['sse', 'persister', 'webhook-dispatcher'], env });
  receiver = await Receiver.start(() => 500);
  await receiver.register(stack.api);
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
