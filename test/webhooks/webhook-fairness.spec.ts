import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { newRunId, range, sequencesOf } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let receiver: Receiver;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse', 'webhook-dispatcher'], env: { RUNFEED_WEBHOOK_RETRY_SCHEDULE: '600' } });
});
beforeEach(async () => {
  receiver = await (await Receiver.start()).register(stack.api);
});
afterEach(async () => {
  await stack.query('DELETE FROM runfeed.webhook_endpoints');
  await receiver.close();
});
afterAll(() => stack.stop());

const countTroubled = async () => (await stack.query('SELECT FROM runfeed.webhook_endpoints WHERE troubled')).length;

test.each([400, 500])('a good run does not wait for a backlog of runs that are refused with %i', async (status) => {
  receiver.respond = ({ event }) => (event.type === 'good' ? 204 : status);
  await Promise.all(range(1, 120).map(() => stack.api.publish(newRunId(), { type: 'bad' })));
  await until(countTroubled);
  const good = newRunId();
  await stack.api.publish(good, { type: 'good' });
  await receiver.waitFor(1, good);
  expect(receiver.arrivals.findIndex(({ event }) => event.run_id === good)).toBeLessThan(100);
});

test('events for many troubled endpoints are queued in bulk, and all arrive in order once they answer', async () => {
  const paths = range(1, 70).map((index) => `/hook/${index}`);
  const { secret } = receiver;
  for (const path of paths) await stack.api.post('/v1/webhooks', { url: new URL(path, receiver.url).href, secret });
  receiver.respond = ({ path }, response) => (path === '/hook' ? 204 : void response.destroy());
  await stack.api.publish(newRunId(), { type: 'progress' });
  await until(async () => (await countTroubled()) === paths.length);

  receiver.respond = () => 204;
  const run = newRunId();
  const arrivals = () => receiver.arrivals.filter(({ event }) => event.run_id === run);
  for (const count of range(1, 3)) {
    await stack.api.publish(run, { type: 'progress' });
    await until(() => arrivals().filter(({ path }) => path === '/hook').length === count);
  }
  await until(() => arrivals().length === 3 * 71);
  for (const path of paths) {
    const events = arrivals()
      .filter((arrival) => arrival.path === path)
      .map(({ event }) => event);
    expect(sequencesOf(events)).toEqual([1, 2, 3]);
  }
  const everDeferred = "SELECT pg_sequence_last_value('runfeed.webhook_deferred_targets_position_seq') > 0 AS used";
  expect(await stack.query(everDeferred)).toEqual([{ used: true }]);
  await until(async () => (await stack.query('SELECT FROM runfeed.webhook_deferred_targets')).length === 0);
});

test('a deferred lane that Postgres refuses is set aside and counted, and the other lanes are sent', async () => {
  const [bad, good] = [newRunId(), newRunId()];
  const { secret } = receiver;
  const add = async (path: string) =>
    (await stack.api.post('/v1/webhooks', { url: new URL(path, receiver.url).href, secret })).body.id;
  for (const run of [bad, good]) await stack.api.publish(run, { type: 'progress' });
  const [refused, other] = [await add('/refused'), await add('/other')];
  await stack.query(
    `ALTER TABLE runfeed.webhook_lanes ADD CONSTRAINT refuse CHECK (run_id <> '${bad}' OR endpoint_id <> '${refused}')`,
  );
  await stack.query(
    `INSERT INTO runfeed.webhook_deferred_targets (run_id, cursor, target, starts)
     SELECT unnest($1::text[]), 0, 1, $2`,
    [[bad, good], JSON.stringify({ [refused]: 0, [other]: 0 })],
  );
  const runsAt = (path: string) =>
    new Set(receiver.arrivals.filter((arrival) => arrival.path === path).map(({ event }) => event.run_id));
  await until(() => runsAt('/other').size === 2 && runsAt('/refused').has(good));
  expect(await stack.query("SELECT convert_from(payload, 'utf8')::json AS lanes FROM runfeed.set_aside")).toEqual([
    { lanes: [{ endpoint_id: refused, run_id: bad, cursor: 0, target: 1 }] },
  ]);
  const metrics = await (await fetch(`${stack.apps['webhook-dispatcher']!.url}/metrics`)).text();
  expect(metrics).toContain('\nrunfeed_set_aside_total 1\n');
});

test('small events do not wait for endpoints that hang on a large one', async () => {
  await stack.query('DELETE FROM runfeed.webhook_endpoints');
  await receiver.register(stack.api, { types: ['small'] });
  let hanging = 0;
  let cutOff = 0;
  const silent = createServer((socket) => {
    hanging++;
    socket
      .on('error', () => {})
      .on('close', () => cutOff++)
      .resume();
    sockets.push(socket);
  });
  const sockets: Socket[] = [];
  await once(silent.listen(0, '127.0.0.1'), 'listening');
  try {
    const url = `http://127.0.0.1:${(silent.address() as AddressInfo).port}`;
    await Promise.all(range(1, 20).map(() => stack.api.post('/v1/webhooks', { url, types: ['large'] })));
    await stack.api.publish(newRunId(), { type: 'large', data: { text: 'x'.repeat(15 * 1024 * 1024) } });
    await until(() => hanging > 0);
    for (const count of range(1, 3)) {
      await stack.api.publish(newRunId(), { type: 'small' });
      await receiver.waitFor(count);
    }
    expect(cutOff).toBe(0);
  } finally {
    silent.close();
    for (const socket of sockets) socket.destroy();
  }
});
