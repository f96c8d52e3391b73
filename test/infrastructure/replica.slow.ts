// Fails Postgres over to a real streaming replica that has fallen behind, while Runfeed keeps running.
import { delta, textOf } from '../support/api.js';
import { DebianPostgres } from '../support/debian-postgres.js';
import { messagesIn } from '../support/jetstream.js';
import { TcpProxy } from '../support/proxy.js';
import { Receiver } from '../support/receiver.js';
import { query, until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const started = { type: 'run.started', data: {} };
const completed = { type: 'run.completed', data: {} };
const failed = { type: 'run.failed', data: { error: { code: 'no_credit', message: 'Out of credit.' } } };

let primary: DebianPostgres;
let replica: DebianPostgres;
/** From the replica to the primary. */
let replication: TcpProxy;
/** The address that Runfeed knows, which a fail-over moves. */
let address: TcpProxy;
let stack: Stack;
let receiver: Receiver;

beforeAll(async () => {
  primary = await DebianPostgres.start();
  [replication, address] = [await TcpProxy.start(primary.url), await TcpProxy.start(primary.url)];
  replica = await DebianPostgres.startReplicaOf(replication.url);
  stack = await startStack({
    apps: ['sse', 'persister', 'webhook-dispatcher'],
    databaseUrl: address.url,
    env: { RUNFEED_REPLAY_WINDOW: '15', RUNFEED_WEBHOOK_RETRY_SCHEDULE: Array(100).fill(1).join() },
  });
  receiver = await Receiver.start(() => 503);
  await receiver.register(stack.api, { types: ['*'] });
});

afterAll(async () => {
  await stack?.stop();
  await Promise.all([receiver?.close(), replication?.close(), address?.close()]);
  await Promise.all([primary?.dispose(), replica?.dispose()]);
});

async function runsIn({ url }: DebianPostgres) {
  const rows = await query(url, 'SELECT run_id, status, last_sequence FROM runfeed.runs ORDER BY run_id');
  return rows.map(({ run_id, status, last_sequence }) => `${run_id} ${status} ${last_sequence}`).join(', ');
}

const untilHolds = (server: DebianPostgres, runs: string) => until(async () => (await runsIn(server)) === runs, runs);

test('what a promoted replica lacks comes back by itself: events, endings, lists and webhooks', async () => {
  const { api } = stack;
  await api.publish('half', [started, delta('one ')]);
  await untilHolds(replica, 'half running 2');

  await replication.close();
  await api.publish('half', [delta('two'), completed]);
  await api.publish('lost', [started, delta('three'), failed]);
  await api.publish('open', [started, delta('four ')]);
  await untilHolds(primary, 'half completed 4, lost failed 3, open running 2');
  // An attempt shows that the primary has noted the run's webhooks as owed.
  await until(() => receiver.events('lost').length > 0 && receiver.events('open').length > 0);
  const acknowledged = { half: await api.history('half'), lost: await api.history('lost') };

  await primary.crash();
  expect(await runsIn(replica)).toBe('half running 2');
  await replica.promote();
  address.redirect(replica.url);
  receiver.arrivals.length = 0;
  receiver.respond = () => 204;

  // Nothing is published here: the workers must notice the loss while they are idle.
  await untilHolds(replica, 'half completed 4, lost failed 3, open running 2');
  await api.publish('open', [delta('five'), completed]);
  await untilHolds(replica, 'half completed 4, lost failed 3, open completed 4');

  // Once the log is empty, every answer comes from the promoted replica.
  await until(async () => (await messagesIn(stack.nats.url)) === 0, 'the log to be trimmed');
  const listed = (await api.get('/v1/runs')).body.data as { run_id: string; status: string }[];
  expect(listed.map(({ run_id, status }) => `${run_id} ${status}`)).toEqual([
    'open completed',
    'lost failed',
    'half completed',
  ]);
  expect(await api.run('half')).toMatchObject({ status: 'completed', text: 'one two' });
  expect(await api.run('lost')).toMatchObject({ status: 'failed', text: 'three', ending: failed.data });
  expect(textOf(await api.history('open'))).toBe('four five');
  for (const [runId, events] of Object.entries({ ...acknowledged, open: await api.history('open') })) {
    expect(await api.history(runId)).toEqual(events);
    expect(await receiver.waitFor(events.length, runId)).toEqual(events);
  }
  expect(await stack.query('SELECT * FROM runfeed.set_aside')).toEqual([]);
});
