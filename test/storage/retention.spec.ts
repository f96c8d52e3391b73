import { connect } from '#libs/emitter';
import { draftFromJson } from '#libs/events';
import { RunLog } from '#libs/log';
import { delta, newRunId, range, runPath, sequencesOf } from '../support/api.js';
import { messagesIn, storedText, withNats } from '../support/jetstream.js';
import { runCli } from '../support/processes.js';
import { TcpProxy } from '../support/proxy.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';
import { Names } from '../../libs/log/src/storage/subjects.js';

let stack: Stack;
let log: RunLog;
let id: string;
const note = (data: unknown = {}) => ({ type: 'note', data });
const END = { type: 'run.completed' };
const trimmed = () => until(async () => (await messagesIn(stack.nats.url)) === 0, 'an empty log');
const post = (events: unknown, runId = id) => stack.api.post(`${runPath(runId)}/events`, events);
const persisted = () =>
  stack.query(
    "SELECT log_position::int AS position, logged_at_ms::float AS time FROM runfeed.consumer_positions WHERE consumer = 'persister'",
  );

async function postgresText() {
  // The metrics of a deleted run may go a moment after its events.
  const queued = 'SELECT run_id FROM runfeed.stats_queue EXCEPT SELECT run_id FROM runfeed.runs WHERE NOT deleted';
  await until(async () => (await stack.query(queued)).length === 0);
  const tables = await stack.query("SELECT tablename FROM pg_tables WHERE schemaname = 'runfeed'");
  const all = tables.map(({ tablename }) => `SELECT '${tablename}' || t::text AS row FROM runfeed.${tablename} t`);
  return (await stack.query(all.join(' UNION ALL '))).map(({ row }) => row as string);
}

async function withoutPersister(work: () => Promise<void>) {
  await stack.apps.persister!.process.stop();
  await work().finally(() => stack.apps.persister!.restart());
}

beforeAll(async () => {
  stack = await startStack({
    env: { RUNFEED_REPLAY_WINDOW: '1', RUNFEED_LOG_MAX_BYTES: '8000000', RUNFEED_WEBHOOK_RETRY_SCHEDULE: '0.05' },
  });
  log = await RunLog.connect({ url: stack.nats.url });
});
afterAll(async () => {
  await log.close();
  await stack.stop();
});
beforeEach(() => void (id = newRunId()));

test('after trimming a session carries on and an ended run stays ended, over HTTP and on NATS alone', async () => {
  const ended = newRunId();
  await stack.api.post('/v1/runs', { run_id: id, session: true });
  const { last_sequence } = await stack.api.publish(id, [note(), delta('a')]);
  await stack.api.publish(ended, [note(), END]);
  await trimmed();
  expect(await stack.api.publish(id, note())).toMatchObject({ first_sequence: last_sequence + 1 });
  expect((await post(note(), ended)).body.code).toBe('run_ended');
  await trimmed();

  const feed = await connect({ url: stack.nats.url, onError: () => undefined });
  const [session, late] = [feed.attach(id), feed.attach(ended)];
  session.emit('note');
  await session.flush();
  expect(session.lastSequence).toBe(last_sequence + 2);
  late.emit('note');
  await expect(late.flush()).rejects.toMatchObject({ code: 'run_ended' });
  await feed.close().catch(() => undefined);
  expect(sequencesOf(await stack.api.history(id))).toEqual(range(1, last_sequence + 2));
  expect(await stack.api.history(ended)).toHaveLength(2);
});

test('a cursor older than the log is filled from Postgres while new events arrive', async () => {
  await stack.api.publish(
    id,
    range(1, 5000).map((n) => (n % 50 ? delta(`${n} `) : note())),
  );
  await trimmed();
  const opening = stack.api.stream(id, 'coalesce=0', { 'last-event-id': '7' });
  for (const n of range(1, 30)) await stack.api.publish(id, delta(`${n}`));
  await stack.api.publish(id, END);
  expect(sequencesOf(await (await opening).done)).toEqual(range(8, 5031));
});

test('a 5 MB event outlives trimming, and its blob is dropped afterwards', async () => {
  const text = 'x'.repeat(5_000_000);
  await stack.api.publish(id, note({ text }));
  await trimmed();
  expect(await messagesIn(stack.nats.url, 'RUNFEED_BLOBS')).toBeGreaterThan(0);
  await log.trimming.dropBlobs(0);
  expect(await messagesIn(stack.nats.url, 'RUNFEED_BLOBS')).toBe(0);
  expect((await stack.api.history(id))[0].data.text === text).toBe(true);
});

test('a batch whose acknowledgement was lost, resent after trimming, is stored once', async () => {
  const proxy = await TcpProxy.start(stack.url);
  const feed = await connect({ url: proxy.url, apiKey: API_KEY, onError: () => undefined });
  const run = feed.attach(id);
  proxy.dropReplies();
  run.emit('note');
  await until(() => proxy.dropped.includes('last_sequence'));
  await trimmed();
  proxy.cut();
  proxy.restore();
  await run.flush();
  await feed.close();
  await proxy.close();
  expect(await stack.api.history(id)).toHaveLength(1);
});

test('so is one that another process resends over NATS', async () => {
  const request = { events: [draftFromJson(id, note())], idempotency: { key: 'k', offset: 0 } };
  await log.append(id, request);
  await trimmed();
  const other = await RunLog.connect({ url: stack.nats.url });
  expect(await other.append(id, request).finally(() => other.close())).toMatchObject({ first: 1, last: 1 });
  expect(await stack.api.history(id)).toHaveLength(1);
});

test('a message that cannot be read is set aside and reported, and blocks nothing', async () => {
  await stack.api.publish(id, note());
  await withNats(stack.nats.url, (nats) =>
    nats.jetstream().publish(new Names().subject('events', id), Buffer.from('garbage')),
  );
  await stack.api.publish(id, END);
  await trimmed();
  expect(sequencesOf(await stack.api.history(id))).toEqual([1, 2]);
  expect(await stack.query("SELECT run_id, encode(payload, 'escape') AS text FROM runfeed.set_aside")).toEqual([
    { run_id: id, text: 'garbage' },
  ]);
  expect(stack.apps.persister!.process.output).toMatch(/"level":"error".*was set aside/);
});

test('a full log refuses writes and evicts nothing, also for a lower limit, until it is trimmed', async () => {
  const large = note({ text: 'x'.repeat(730_000) });
  const other = newRunId();
  await withoutPersister(async () => {
    await stack.api.publish(other, note());
    for (let count = 0; count < 10; count++) await stack.api.publish(id, large);
    expect(await post(large)).toMatchObject({ status: 507, body: { code: 'log_full' } });
    await (await RunLog.connect({ url: stack.nats.url, settings: { maxBytes: 2 ** 20 } })).close();
    expect(await log.trimming.findCut(0, 0, await persisted())).toBeUndefined();
    expect(await stack.api.history(id)).toHaveLength(10);
    expect((await stack.api.post(`${runPath(other)}/cancel`, {})).body.status).toBe('cancelled');
  });
  await trimmed();
  expect(await stack.api.publish(id, large)).toMatchObject({ first_sequence: 11 });
});

test('a log that takes not even the smallest event still takes cancels and deletions', async () => {
  const others = Array.from({ length: 20 }, () => newRunId());
  await trimmed();
  await withoutPersister(async () => {
    for (const other of others) await stack.api.publish(other, note());
    for (let size = 730_000; size >= 1;)
      if ((await post(note({ text: 'x'.repeat(size) }))).status === 507) size = Math.floor(size / 4);
    expect((await stack.api.get('/readyz')).body.status).toBe('degraded');
    for (const other of others) {
      const cancelled = await stack.api.post(`${runPath(other)}/cancel`, { reason: 'x'.repeat(1_000) });
      expect(cancelled.body.status).toBe('cancelled');
      expect((await stack.api.post(`${runPath(other)}/events`, note())).body.code).toBe('run_ended');
      expect((await stack.api.request('DELETE', runPath(other))).status).toBe(204);
    }
    expect((await post(note())).status).toBe(507);
  });
  await trimmed();
  expect((await post(note())).status).toBe(200);
});

test('with an endpoint, nothing is trimmed before a dispatcher has seen it', async () => {
  await trimmed();
  const receiver = await (await Receiver.start()).register(stack.api);
  await stack.api.publish(id, [note(), END]);
  const doomed = newRunId();
  await stack.api.publish(doomed, note());
  await stack.api.request('DELETE', runPath(doomed));
  // Three windows, in which the trimmer passes a dozen times.
  await until(async () => log.trimming.findCut(0, 3_000, await persisted()));
  expect((await log.read(id, 0)).events).toHaveLength(2);
  await stack.start('webhook-dispatcher');
  expect(sequencesOf(await receiver.waitFor(2, id))).toEqual([1, 2]);
  await trimmed();
  expect(receiver.events(doomed)).toEqual([]);
  await stack.api.request('DELETE', `/v1/webhooks/${receiver.id}`);
  await receiver.close();
});

test('a deleted run leaves only a tombstone, even if the HTTP app dies at once', async () => {
  const receiver = await (await Receiver.start(() => 500)).register(stack.api, { run_id: id });
  const kept = newRunId();
  const webhook = { url: `${receiver.url}/secret` };
  await stack.api.post('/v1/runs', { run_id: id, labels: { user: 'secret' }, webhook });
  await stack.api.publish(id, [delta('secret'), { type: 'input.requested', data: { request_id: 'secret' } }]);
  await until(async () => (await stack.query('SELECT FROM runfeed.webhook_dead_letters')).length > 0);
  await trimmed();
  await withoutPersister(async () => {
    await stack.api.publish(id, note({ text: 'secret'.repeat(300_000) }));
    await stack.api.publish(id, note('secret'));
    await stack.api.publish(kept, note());
    const reader = await stack.api.stream(id);
    const token = await stack.api.token({ run_id: id, scopes: ['read', 'publish', 'cancel'] });
    expect((await stack.api.as(token).request('DELETE', runPath(id))).status).toBe(403);
    const cli = await runCli(['delete', id, '--url', stack.url], { env: { RUNFEED_API_KEY: API_KEY } });
    expect(cli).toMatchObject({ code: 0, stdout: 'The run is deleted.\n' });
    await reader.done;
    expect(reader.raw).toContain('history_gone');
    stack.sse.process.signal('SIGKILL');
    expect(await storedText(stack.nats.url)).toContain('secret');
  });
  await until(async () => !(await storedText(stack.nats.url)).includes('secret'));
  await Promise.all([stack.sse.restart(), trimmed()]);
  const rows = await postgresText();
  expect(rows.filter((row) => row.includes('secret'))).toEqual([]);
  expect(
    rows
      .filter((row) => row.includes(id))
      .map((row) => row.split('(')[0])
      .sort(),
  ).toEqual(['runs', 'webhook_endpoints']);
  for (const path of ['', '/events', '/stream']) expect((await stack.api.get(runPath(id) + path)).status).toBe(410);
  expect((await post(note())).status).toBe(410);
  expect((await stack.api.request('DELETE', runPath(id))).status).toBe(204);
  expect((await stack.api.request('DELETE', runPath('unknown'))).status).toBe(404);
  expect(await stack.api.history(kept)).toHaveLength(1);
  await receiver.close();
});

test('deleting a run aborts its agent', async () => {
  const feed = await connect({ url: stack.nats.url, onError: () => undefined });
  let aborted = false;
  const running = feed.run({ id }, async (run) => {
    await run.flush();
    await stack.api.request('DELETE', runPath(id));
    aborted = await until(() => run.signal.aborted, 'the abort', 20_000);
  });
  await running.catch(() => undefined);
  await feed.close().catch(() => undefined);
  expect(aborted).toBe(true);
});

test('history retention removes ended runs that no webhook is owed, and then forgets them', async () => {
  const [owed, running] = [newRunId(), newRunId()];
  const receiver = await (await Receiver.start(() => undefined)).register(stack.api, { run_id: owed });
  await stack.api.publish(owed, [note(), END]);
  await stack.api.publish(running, note());
  await stack.api.publish(id, [delta('a'), END], { 'idempotency-key': 'k' });
  await stack.start('persister', { RUNFEED_HISTORY_RETENTION: '2' });
  for (const status of [410, 404]) await until(async () => (await stack.api.get(runPath(id))).status === status);
  expect((await postgresText()).filter((row) => row.includes(id))).toEqual([]);
  expect(await log.head(id)).toBeUndefined();
  expect(await stack.api.history(owed)).toHaveLength(2);
  expect(await stack.api.history(running)).toHaveLength(1);
  await stack.api.publish(id, note(), { 'idempotency-key': 'k' });
  expect(await stack.api.history(id)).toMatchObject([{ sequence: 1, type: 'note' }]);
  await receiver.close();
});
