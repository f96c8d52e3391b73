import { EventSource } from 'eventsource';
import { newRunId, range, runPath } from '../support/api.js';
import { ROOT, TestProcess } from '../support/processes.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const EACH = 250;
const WRITER = `
  import { connect } from 'runfeed/emitter';
  const [url, apiKey, runId, writer] = process.argv.slice(1);
  const feed = await connect({ url, apiKey });
  const run = feed.attach(runId);
  console.log('ready');
  await process.stdin.toArray();
  for (let n = 1; n <= ${EACH}; n++) {
    run.emit('progress', { writer, n });
    if (n % 5 === 0) await run.flush();
  }
  await feed.close();`;

let stack: Stack;
let receiver: Receiver;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse', 'persister', 'webhook-dispatcher'] });
  receiver = await (await Receiver.start()).register(stack.api);
});
afterAll(() => Promise.all([stack.stop(), receiver.close()]));

test('four writer processes on one run give one sequence, the same in a browser, in Postgres and at a webhook', async () => {
  const run = newRunId();
  const seen: string[] = [];
  const source = new EventSource(`${stack.url}${runPath(run)}/stream?token=${await stack.api.token({ run_id: run })}`);
  source.onmessage = ({ data }) => seen.push(data);

  const writers = [stack.url, stack.url, stack.nats.url, stack.nats.url].map(
    (url, writer) =>
      new TestProcess(process.execPath, ['--input-type=module', '-e', WRITER, url, API_KEY, run, `${writer}`], {
        cwd: ROOT,
      }),
  );
  await Promise.all(writers.map((writer) => writer.waitForOutput(/ready/)));
  for (const writer of writers) writer.stdin.end();
  for (const writer of writers) expect(await writer.exited).toMatchObject({ code: 0, stderr: '' });
  await stack.api.publish(run, { type: 'run.completed' });
  await until(() => source.readyState === EventSource.CLOSED);

  const events = seen.map((json) => JSON.parse(json));
  expect(events.map(({ sequence }) => sequence)).toEqual(range(1, 4 * EACH + 1));
  for (const writer of ['0', '1', '2', '3']) {
    expect(events.filter(({ data }) => data.writer === writer).map(({ data }) => data.n)).toEqual(range(1, EACH));
  }

  await until(async () => (await stack.query("SELECT FROM runfeed.runs WHERE status = 'completed'")).length === 1);
  const rows = await stack.query('SELECT envelope FROM runfeed.events WHERE run_id = $1 ORDER BY sequence', [run]);
  expect(rows.map(({ envelope }) => envelope)).toEqual(seen);

  await receiver.waitFor(seen.length);
  expect(receiver.arrivals.every(({ verified }) => verified)).toBe(true);
  expect([...new Set(receiver.arrivals.map(({ body }) => body))]).toEqual(seen);
});
