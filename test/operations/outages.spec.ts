import { once } from 'node:events';
import { cpSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { connect } from '#libs/emitter';
import { RunLog } from '#libs/log';
import { Store } from '#libs/store';
import { isBehind, restoreRun } from '../../apps/persister/src/recovery/restore-run.js';
import { delta, newRunId, range, runPath, sequencesOf, textOf } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { startPostgres, until, type TestServer } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let postgres: TestServer;
let stack: Stack;
let receiver: Receiver;
let id: string;
const END = { type: 'run.completed' };
const say = (text: string, runId = id) =>
  stack.api.publish(
    runId,
    [...text].map((letter) => delta(letter)),
  );
const readiness = () =>
  Promise.all(Object.values(stack.apps).map(async ({ api }) => (await api.get('/readyz')).status));
const ready = () => until(async () => (await readiness()).every((status) => status === 200));
const persisted = (sequence: number, runId = id) =>
  until(async () => {
    const sql = 'SELECT FROM runfeed.runs WHERE run_id = $1 AND last_sequence = $2';
    return (await stack.query(sql, [runId, sequence])).length > 0;
  });
const storedText = async () => (await stack.query('SELECT text FROM runfeed.messages WHERE run_id = $1', [id]))[0].text;

/** Changes the broker's files while it is stopped. */
async function withStore(change: (store: string, copy: string) => void) {
  await stack.nats.stop();
  change(join(stack.nats.directory, 'jetstream'), join(stack.nats.directory, 'copy'));
  await stack.nats.start();
  await until(async () => (await stack.api.get('/readyz')).status === 200);
}
const wipe = (store: string) => rmSync(store, { recursive: true, force: true });
const backUp = (store: string, copy: string) => (wipe(copy), cpSync(store, copy, { recursive: true }));
const rollBack = (store: string, copy: string) => (wipe(store), cpSync(copy, store, { recursive: true }));

async function repairedAfter(change: typeof backUp) {
  const { process } = stack.apps.persister!;
  process.output = '';
  await withStore(change);
  await process.waitForOutput(/the log continues where Postgres is/, 20_000);
}

beforeAll(async () => {
  postgres = await startPostgres();
  stack = await startStack({ apps: ['sse', 'persister', 'webhook-dispatcher'], databaseUrl: postgres.url });
  receiver = await (await Receiver.start()).register(stack.api, { types: ['text.delta', 'run.completed'] });
});
afterAll(async () => {
  await Promise.all([stack.stop(), receiver.close()]);
  await postgres.dispose();
});
beforeEach(() => void (id = newRunId()));

test('with Postgres down, publishing and live streams go on, and all catches up afterwards', async () => {
  await postgres.stop();
  const reader = await stack.api.stream(id, 'coalesce=0');
  await say('abc');
  await stack.api.publish(id, END);
  expect(sequencesOf(await reader.done)).toEqual(range(1, 4));
  await postgres.start();
  await persisted(4);
  expect(await storedText()).toBe('abc');
  expect(sequencesOf(await receiver.waitFor(4, id))).toEqual(range(1, 4));
});

test('everything outlasts a broker that is away for more than ten reconnects', async () => {
  const reader = await stack.api.stream(id, 'coalesce=0');
  const feed = await connect({ url: stack.nats.url, onError: () => undefined });
  const run = feed.attach(id);
  run.text('a');
  await run.flush();
  await stack.nats.stop();
  let attempts = 0;
  const counter = createServer((socket) => (attempts++, socket.destroy()));
  counter.listen(Number(new URL(stack.nats.url).port), '127.0.0.1');
  run.text('b');
  // Three apps and the emitter, fifteen times each.
  await until(() => attempts > 4 * 15);
  expect(await readiness()).toEqual([503, 503, 503]);
  await once(counter.close(), 'close');
  await stack.nats.start();
  await Promise.all([ready(), feed.close()]);
  await stack.api.publish(id, END);
  expect(sequencesOf(await reader.done)).toEqual(range(1, 3));
  expect(textOf(await receiver.waitFor(3, id))).toBe('ab');
  await persisted(3);
});

test.each([
  ['restored from an older copy', rollBack],
  ['wiped', wipe],
])('a store that is %s continues where Postgres is', async (_, change) => {
  const [ended, deleted, late] = [newRunId(), newRunId(), newRunId()];
  for (const runId of [id, ended, deleted]) await say('ab', runId);
  await withStore(backUp);
  await say('c');
  await receiver.waitFor(3, id);
  // The log loses what follows before any of its webhooks is queued.
  await stack.apps['webhook-dispatcher']!.process.stop();
  await stack.api.request('DELETE', runPath(deleted));
  await stack.api.publish(ended, END);
  await say('xy', late);
  await say('d');
  await persisted(4);
  await repairedAfter(change);
  await stack.apps['webhook-dispatcher']!.restart();

  expect((await stack.api.get(`${runPath(id)}/stream?after=5`)).body.code).toBe('cursor_ahead');
  expect(await say('e')).toMatchObject({ first_sequence: 5 });
  await expect(say('x', ended)).rejects.toThrow('run_ended');
  await expect(say('x', deleted)).rejects.toThrow('history_gone');
  expect(textOf(await stack.api.history(id))).toBe('abcde');
  await persisted(5);
  expect(await storedText()).toBe('abcde');
  expect(textOf(await receiver.waitFor(5, id))).toBe('abcde');
  expect(sequencesOf(await receiver.waitFor(3, ended))).toEqual(range(1, 3));
  expect(textOf(await receiver.waitFor(2, late))).toBe('xy');
});

test("a deposed leader's old answer is not taken for a rollback", async () => {
  const [log, store] = await Promise.all([RunLog.connect({ url: stack.nats.url }), Store.open(postgres.url)]);
  await say('ab');
  const answers = [await log.tail(id)];
  await say('cd');
  await persisted(4);
  await stack.apps.persister!.process.stop();
  try {
    await say('ef');
    const tail = log.tail.bind(log);
    log.tail = async (key) => answers.pop() ?? tail(key);
    expect(await restoreRun(log, store, id, (stored, seen) => isBehind(log, stored, seen))).toBe(0);
  } finally {
    await Promise.all([log.close(), store.close(), stack.apps.persister!.restart()]);
  }
  await persisted(6);
  expect(await storedText()).toBe('abcdef');
});

test('events written to a rolled-back run before a persister sees it are set aside, not mixed in', async () => {
  const persister = stack.apps.persister!;
  await say('ab');
  await withStore(backUp);
  await say('cd');
  await persisted(4);
  await persister.process.stop();
  await withStore(rollBack);
  expect((await stack.api.get(`${runPath(id)}/stream?after=4`)).body.code).toBe('cursor_ahead');
  for (const text of ['WX', 'Y', 'Z']) await say(text);
  await persister.restart();
  await persister.process.waitForOutput(/"events":4,"msg":"events written to a rolled-back run were set aside/, 20_000);

  const rows = await stack.query('SELECT payload FROM runfeed.set_aside WHERE run_id = $1 ORDER BY log_position', [id]);
  expect(rows.flatMap(({ payload }) => String(payload).match(/(?<="text":")\w/g)).join('')).toBe('WXYZ');
  expect(await say('e')).toMatchObject({ first_sequence: 5 });
  await persisted(5);
  expect(await storedText()).toBe('abcde');
  expect(textOf(await stack.api.history(id))).toBe('abcde');
});
