// Postgres loses commits, as in a fail-over or a restore, and the workers put back what the log still holds.
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { RunLog } from '#libs/log';
import { delta, newRunId, runPath, sequencesOf, textOf } from '../support/api.js';
import { messagesIn } from '../support/jetstream.js';
import { Receiver } from '../support/receiver.js';
import { removeDirectory, startPostgres, temporaryDirectory, until, type TestServer } from '../support/servers.js';
import { startStack, type AppProcess, type Stack } from '../support/stack.js';

const END = { type: 'run.completed' };
const copy = join(temporaryDirectory(), 'copy');
let postgres: TestServer;
let stack: Stack;
let receiver: Receiver;
let persister: AppProcess;

async function copyDataFolder(from: string, to: string) {
  await postgres.stop();
  rmSync(to, { recursive: true, force: true });
  // Unlike Node's own copy, this keeps the owner, which Postgres checks.
  execFileSync('cp', ['-a', from, to]);
  await postgres.start();
}
const backUp = () => copyDataFolder(postgres.directory, copy);
const rollBack = () => copyDataFolder(copy, postgres.directory);

const rowOf = async (runId: string) =>
  (await stack.query('SELECT status, last_sequence::int, deleted FROM runfeed.runs WHERE run_id = $1', [runId]))[0];
const persisted = (runId: string, sequence: number) =>
  until(async () => (await rowOf(runId))?.last_sequence === sequence, `event ${sequence} in Postgres`);
const trimmed = () => until(async () => (await messagesIn(stack.nats.url)) === 0, 'an empty log');

async function restartPersister(env: Record<string, string>, meanwhile?: () => Promise<void>) {
  await persister.process.stop();
  await meanwhile?.();
  persister = await stack.start('persister', env);
}

beforeAll(async () => {
  [postgres, receiver] = await Promise.all([startPostgres(), Receiver.start()]);
  stack = await startStack({
    apps: ['sse', 'persister', 'webhook-dispatcher'],
    databaseUrl: postgres.url,
    env: { RUNFEED_WEBHOOK_RETRY_SCHEDULE: Array(100).fill('0.5').join() },
  });
  persister = stack.apps.persister!;
  await receiver.register(stack.api, { types: ['text.delta', 'run.completed'] });
});

afterAll(async () => {
  await stack?.stop();
  await Promise.all([postgres?.dispose(), receiver?.close(), removeDirectory(join(copy, '..'))]);
});

test('with the apps running and no further write, events, lists, deletions and webhooks are put back', async () => {
  const [a, b, doomed] = [newRunId(), newRunId(), newRunId()];
  await stack.api.publish(doomed, delta('secret'));
  await stack.api.publish(a, delta('one '));
  await Promise.all([persisted(a, 1), receiver.waitFor(1, a)]);
  await backUp();
  receiver.respond = () => 503;
  await stack.api.publish(a, [delta('two'), END]);
  await stack.api.request('DELETE', runPath(doomed));
  await stack.api.post('/v1/runs', { run_id: b, labels: { user: 'b' } });
  await stack.api.publish(b, [{ type: 'run.started' }, delta('whole'), END]);
  await persisted(b, 3);
  await until(async () => (await stack.query('SELECT FROM runfeed.webhook_lanes WHERE run_id = $1', [b])).length);
  await rollBack();
  receiver.respond = () => 204;

  await persisted(b, 3);
  expect(await rowOf(a)).toMatchObject({ status: 'completed', last_sequence: 3 });
  expect(await rowOf(doomed)).toMatchObject({ deleted: true });
  expect(await stack.query('SELECT text FROM runfeed.messages ORDER BY 1')).toEqual([
    { text: 'one two' },
    { text: 'whole' },
  ]);
  expect((await stack.api.get('/v1/runs?label=user:b')).body.data).toMatchObject([{ run_id: b, status: 'completed' }]);
  await until(async () => {
    const lanes = await stack.query('SELECT FROM runfeed.webhook_lanes WHERE run_id = $1 AND cursor = 3', [b]);
    return lanes.length === 1;
  }, 'the lost run to be delivered');
  expect(new Set(sequencesOf(receiver.events(b)))).toEqual(new Set([2, 3]));
  for (const app of [persister, stack.apps['webhook-dispatcher']!])
    expect(app.process.output).toMatch(/"level":"error".*Postgres went back in time/);
  expect(persister.process.output).not.toContain('already trimmed');
});

test('the numbers that streams by label use as cursors are not given out twice', async () => {
  const begin = async (user: string) => {
    const runId = newRunId();
    await stack.api.post('/v1/runs', { run_id: runId, labels: { user } });
    await until(() => rowOf(runId));
    return runId;
  };
  const listingOf = async (runId: string) =>
    Number((await stack.query('SELECT listing FROM runfeed.run_labels WHERE run_id = $1', [runId]))[0].listing);
  await backUp();
  // A deleted run is not listed again, so its number would be free for the next.
  const lost = await begin('c');
  const seen = await listingOf(lost);
  await stack.api.request('DELETE', runPath(lost));
  await until(async () => (await rowOf(lost)).deleted);
  await rollBack();
  expect(await listingOf(await begin('c'))).toBeGreaterThan(seen);
});

test('with the persister stopped for the restore, a short window and time limit change no ending', async () => {
  const a = newRunId();
  await stack.api.publish(a, delta('one '));
  await persisted(a, 1);
  await backUp();
  await stack.api.publish(a, [delta('two'), END]);
  await persisted(a, 3);
  await restartPersister({ RUNFEED_REPLAY_WINDOW: '1', RUNFEED_MAX_RUN_DURATION: '1' }, rollBack);
  await trimmed();
  expect(await rowOf(a)).toMatchObject({ status: 'completed', last_sequence: 3 });
  expect(textOf(await stack.api.history(a))).toBe('one two');
});

test('runs that were trimmed before Postgres lost them keep their ending or deletion, and the loss is logged', async () => {
  const [a, b, doomed] = [newRunId(), newRunId(), newRunId()];
  await restartPersister({ RUNFEED_REPLAY_WINDOW: '1' });
  await stack.api.publish(doomed, delta('secret'));
  await stack.api.publish(a, delta('one '));
  await persisted(a, 1);
  await backUp();
  await stack.api.publish(a, [delta('two'), END]);
  await stack.api.publish(b, [delta('whole'), END]);
  await stack.api.request('DELETE', runPath(doomed));
  await trimmed();
  await restartPersister({ RUNFEED_REPLAY_WINDOW: '1', RUNFEED_MAX_RUN_DURATION: '1' }, rollBack);

  await persister.process.waitForOutput(/"level":"error".*"runs_recovered":3.*already trimmed/);
  expect(await rowOf(a)).toMatchObject({ status: 'completed', last_sequence: 3 });
  expect(await rowOf(b)).toMatchObject({ status: 'completed', last_sequence: 2 });
  expect(await stack.query('SELECT FROM runfeed.messages WHERE run_id = $1', [doomed])).toEqual([]);
  expect((await stack.api.get(`${runPath(a)}/events?after=1`)).status).toBe(410);
  await expect(stack.api.publish(a, delta('late'))).rejects.toThrow('run_ended');
});

test('a position in a log that was replaced lets nothing be trimmed', async () => {
  await persister.process.stop();
  const runId = newRunId();
  await stack.api.publish(runId, delta('new'));
  const log = await RunLog.connect({ url: stack.nats.url });
  try {
    const { position, time } = (await log.head(runId))!;
    await until(async () => (await log.trimming.findCut(0, 0, [{ position, time }])) === position + 1);
    expect(await log.trimming.findCut(0, 0, [{ position, time: time - 1 }])).toBeUndefined();
    expect(await log.trimming.findCut(0, 0, [{ position: position + 1, time }])).toBeUndefined();
  } finally {
    await log.close();
  }
});
