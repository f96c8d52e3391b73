import { RunLog, type LogRecord } from '#libs/log';
import { Store } from '#libs/store';
import { EndpointCache } from '../../apps/webhook-dispatcher/src/lanes/endpoint-index.js';
import { routeBatch } from '../../apps/webhook-dispatcher/src/lanes/route-batch.js';
import { delta, newRunId, range, runPath, sequencesOf } from '../support/api.js';
import { runCli } from '../support/processes.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { startStack, type AppProcess, type Stack } from '../support/stack.js';

let stack: Stack;
let dispatchers: AppProcess[];
const receivers: Receiver[] = [];

beforeAll(async () => {
  stack = await startStack({
    apps: ['sse', 'webhook-dispatcher'],
    env: { RUNFEED_WEBHOOK_RETRY_SCHEDULE: '0.02,0.02' },
  });
  dispatchers = [stack.apps['webhook-dispatcher']!, await stack.start('webhook-dispatcher')];
});
afterEach(async () => {
  for (const receiver of receivers.splice(0)) {
    await stack.api.request('DELETE', `/v1/webhooks/${receiver.id}`);
    await receiver.close();
  }
});
afterAll(() => stack.stop());

async function endpoint(options = {}, respond?: Receiver['respond']) {
  const receiver = await Receiver.start(respond);
  receivers.push(receiver);
  return receiver.register(stack.api, options);
}
const steps = (count: number) => range(1, count).map(() => ({ type: 'progress' }));
const lanesOf = ({ id }: Receiver) => stack.query('SELECT * FROM runfeed.webhook_lanes WHERE endpoint_id = $1', [id]);
const stopDispatchers = () => Promise.all(dispatchers.map(({ process }) => process.stop()));
const restartDispatchers = () => Promise.all(dispatchers.map((app) => app.restart()));

test('the body is the exact envelope, signed, and deltas are left out by default', async () => {
  const receiver = await endpoint();
  const [run, onlyDeltas] = [newRunId(), newRunId()];
  await stack.api.publish(onlyDeltas, delta('a'));
  await stack.api.publish(run, String.raw`{"type":"odd","data":{"n":9007199254740993,"s":"\u0000\ud800é"}}`);
  await stack.api.publish(run, [delta('b'), { type: 'run.completed' }]);
  expect(sequencesOf(await receiver.waitFor(2))).toEqual([1, 3]);
  const stream = await stack.api.stream(run);
  await stream.done;
  expect(receiver.arrivals.map(({ body }) => body)).toEqual([stream.frames[0]!.data, stream.frames[2]!.data]);
  expect((await lanesOf(receiver)).map((lane) => lane.run_id)).toEqual([run]);
});

test('an endpoint gets exactly its types, of runs with its labels, from its creation on', async () => {
  const [run, other] = [newRunId(), newRunId()];
  await stack.api.request('PUT', runPath(run), { labels: { team: 'a' } });
  await stack.api.publish(run, { type: 'tool.started' });
  const receiver = await endpoint({ types: ['tool.*', 'text.delta'], labels: { team: 'a' } });
  await stack.api.publish(other, { type: 'tool.started' });
  await stack.api.publish(run, [delta('a'), { type: 'progress' }, { type: 'tool.failed' }, { type: 'run.failed' }]);
  expect(sequencesOf(await receiver.waitFor(2))).toEqual([2, 4]);
  expect(await lanesOf(receiver)).toHaveLength(1);
});

test('endpoints are listed, changed and deleted, and the secret is shown once', async () => {
  const receiver = await endpoint({ types: ['a'] });
  const path = `/v1/webhooks/${receiver.id}`;
  const changed = await stack.api.request('PATCH', path, { url: `${receiver.url}?v=2`, types: null });
  expect(JSON.stringify(changed.body)).not.toContain('whsec_');
  expect(changed.body).toMatchObject({
    id: receiver.id,
    url: `${receiver.url}?v=2`,
    types: null,
    labels: {},
    created_at: expect.any(String),
  });
  expect((await stack.api.get('/v1/webhooks')).body).toEqual({ data: [changed.body], next_cursor: null });
  expect((await stack.api.get(path)).body).toEqual({ ...changed.body, waiting_runs: 0, dead_letters: 0 });
  const [row] = await stack.query('SELECT sealed FROM runfeed.webhook_endpoints');
  expect(row.sealed.includes(receiver.secret.slice(6))).toBe(false);

  await stack.api.publish(newRunId(), { type: 'b' });
  await receiver.waitFor(1);
  expect(receiver.arrivals[0]!.path).toBe('/hook?v=2');
  expect((await stack.api.request('DELETE', path)).status).toBe(204);
  expect((await stack.api.get(path)).status).toBe(404);
  expect(await lanesOf(receiver)).toEqual([]);
});

test('a bad request names its fault, and a token cannot manage endpoints', async () => {
  const { url } = await endpoint();
  const faults = { '"url"': {}, '"types"': { url, types: [] }, '"labels"': { url, labels: 1 } };
  for (const [field, body] of Object.entries(faults)) {
    const response = await stack.api.post('/v1/webhooks', body);
    expect([response.status, response.body.detail]).toEqual([400, expect.stringContaining(field)]);
  }
  const reader = stack.api.as(await stack.api.token({ run_id: newRunId(), expires_in: 60 }));
  expect((await reader.post('/v1/webhooks', { url })).status).toBe(403);
});

test('a redirect, a reset and a 500 are retried under one id; then the run moves on', async () => {
  const receiver = await endpoint({}, ({ event }, response) => {
    if (event.sequence === 2) return 200;
    if (receiver.arrivals.length === 1) response.writeHead(307, { location: `${receiver.url}/moved` }).end();
    else if (receiver.arrivals.length === 2) response.destroy();
    else return 500;
  });
  const run = newRunId();
  await stack.api.publish(run, steps(2));
  await receiver.waitFor(2);
  expect(receiver.arrivals.map(({ event, path }) => path + event.sequence).join()).toBe('/hook1,/hook1,/hook1,/hook2');
  expect(new Set(receiver.arrivals.map(({ id }) => id)).size).toBe(2);
  expect(
    await stack.query('SELECT run_id, sequence::int, attempts, last_error FROM runfeed.webhook_dead_letters'),
  ).toEqual([{ run_id: run, sequence: 1, attempts: 3, last_error: 'HTTP 500' }]);
  for (const { process } of dispatchers) expect(process.output).not.toContain(receiver.secret.slice(6));
});

test('two dispatchers keep each run in order at a receiver that often fails', async () => {
  const failed = new Set<string>();
  const receiver = await endpoint({}, ({ id, event }) => {
    if (event.sequence % 3 > 0 || failed.has(id)) return 200;
    failed.add(id);
    return 503;
  });
  const runs = range(1, 40).map(newRunId);
  await Promise.all(
    runs.map(async (run) => {
      for (let batch = 0; batch < 5; batch++) await stack.api.publish(run, steps(2));
    }),
  );
  await receiver.waitFor(400);
  for (const run of runs) {
    const arrived = receiver.arrivals.map(({ event }) => event).filter((event) => event.run_id === run);
    expect(sequencesOf(arrived)).toEqual([1, 2, 3, 3, 4, 5, 6, 6, 7, 8, 9, 9, 10]);
  }
});

test('an endpoint that hangs past a lease earns no more than two requests at once, gets nothing twice and delays no other', async () => {
  const hanging = await endpoint({}, () => undefined);
  const healthy = await endpoint();
  await Promise.all(range(1, 40).map(() => stack.api.publish(newRunId(), steps(1))));
  await Promise.all([healthy.waitFor(40), hanging.waitFor(2)]);
  const leased = 'FROM runfeed.webhook_lanes WHERE endpoint_id = $1 AND lease IS NOT NULL';
  const [{ lapse }] = await stack.query(`SELECT max(due_at) + '1 s' AS lapse ${leased}`, [hanging.id]);
  await until(() => Date.now() > lapse.getTime(), 'the end of the first leases');
  expect(hanging.arrivals.map(({ open }) => open)).toEqual([true, true]);

  await stopDispatchers();
  expect(await stack.query(`SELECT ${leased}`, [hanging.id])).toEqual([]);
  expect((await lanesOf(hanging)).map(({ attempts }) => attempts)).toEqual(Array(40).fill(0));
  hanging.respond = () => 200;
  await restartDispatchers();
  await until(() => hanging.arrivals.length === 42, 'every event after the restart');
  expect(hanging.events()).toHaveLength(40);
});

test('the lane of a killed dispatcher is taken over', async () => {
  const receiver = await endpoint({}, ({ event }) => (event.sequence < 3 ? 200 : undefined));
  await stack.api.publish(newRunId(), steps(5));
  await receiver.waitFor(3);
  for (const { process } of dispatchers) process.signal('SIGKILL');
  receiver.respond = () => 200;
  await dispatchers[0]!.restart();
  expect(sequencesOf(await receiver.waitFor(5))).toEqual(range(1, 5));
  expect(receiver.arrivals.filter(({ event }) => event.sequence === 3)).toHaveLength(2);
});

test('a later record routed first skips nothing, and repeats change nothing', async () => {
  await stopDispatchers();
  const run = newRunId();
  await stack.api.publish(run, steps(2));
  const receiver = await endpoint();
  await stack.api.publish(run, steps(2));
  await stack.api.publish(run, steps(2));
  const [log, store] = await Promise.all([RunLog.connect({ url: stack.nats.url }), Store.open(stack.databaseUrl)]);
  try {
    const records: LogRecord[] = [];
    for await (const record of log.records(run, 1, (await log.head(run))!.position)) records.unshift(record);
    expect(records).toHaveLength(3);
    for (const record of [...records, ...records]) {
      await routeBatch(log, store, new EndpointCache(store), { stream: 0, records: [record], unreadable: [] });
      expect((await lanesOf(receiver)).map(({ cursor, target }) => `${cursor}-${target}`)).toEqual(['2-6']);
    }
  } finally {
    await Promise.all([log.close(), store.close()]);
  }
});

test('a dispatcher without a key says which to set', async () => {
  const { code, stderr } = await runCli(['serve', 'webhook-dispatcher'], {
    env: { ...stack.env, RUNFEED_API_KEY: '' },
  });
  expect([code, stderr]).toEqual([1, expect.stringContaining('RUNFEED_ENCRYPTION_KEY must be set')]);
});
