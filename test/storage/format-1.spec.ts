import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { delta, range, runPath, sequencesOf } from '../support/api.js';
import { messagesIn } from '../support/jetstream.js';
import { ROOT } from '../support/processes.js';
import { Receiver } from '../support/receiver.js';
import { createDatabase, query, removeDirectory, startNats, until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const fixture = (name: string) => join(ROOT, 'test/fixtures/format-1', name);
const answers: Record<string, string> = JSON.parse(gunzipSync(readFileSync(fixture('answers.json.gz'))).toString());
let stack: Stack;
let receiver: Receiver;

async function expectSameAnswers() {
  for (const [path, text] of Object.entries(answers)) expect((await stack.api.get(path)).text).toBe(text);
}

beforeAll(async () => {
  const [nats, databaseUrl] = await Promise.all([startNats(), createDatabase()]);
  await nats.stop();
  await removeDirectory(join(nats.directory, 'jetstream'));
  execFileSync('tar', ['-xzf', fixture('jetstream.tar.gz'), '-C', nats.directory]);
  await Promise.all([nats.start(), query(databaseUrl, readFileSync(fixture('postgres.sql'), 'utf8'))]);
  stack = await startStack({ apps: ['sse'], nats, databaseUrl, env: { RUNFEED_REPLAY_WINDOW: '1' } });
  receiver = await Receiver.start();
});
afterAll(() => Promise.all([stack.stop(), receiver.close()]));

test('a store of format 1 reads as it did when it was made, also once it is persisted and trimmed', async () => {
  expect(Object.keys(answers)).toHaveLength(6);
  expect(await messagesIn(stack.nats.url, 'RUNFEED_BLOBS')).toBeGreaterThan(0);
  await expectSameAnswers();
  const [persister] = await Promise.all([stack.start('persister'), stack.start('webhook-dispatcher')]);
  await until(async () => (await messagesIn(stack.nats.url)) === 0);
  await expectSameAnswers();
  expect((await stack.api.get('/v1/runs?label=user:7')).body.data).toMatchObject([{ run_id: 'trimmed' }]);
  expect(await stack.query('SELECT FROM runfeed.set_aside')).toEqual([]);
  expect(persister.process.output).not.toContain('"level":"error"');
});

test('its runs count in the statistics', async () => {
  const { data: runs } = (await stack.api.get('/v1/runs')).body;
  const stats = async () =>
    (await stack.api.get('/v1/stats?since=2000-01-01T00:00:00Z&until=2100-01-01T00:00:00Z')).body;
  await until(async () => (await stats()).runs.total === runs.length && !(await stats()).catching_up);
  for (const { run_id, status } of runs) {
    const events = await stack.api.history(run_id);
    const since = (event) =>
      event ? Math.max(Date.parse(event.timestamp) - Date.parse(events[0].timestamp), 0) : null;
    const expected = {
      status,
      duration: status === 'running' ? null : since(events.at(-1)),
      first_token: since(events.find(({ type }) => type === 'text.delta')),
    };
    const select = `SELECT status, duration_ms::float8 AS duration, time_to_first_token_ms::float8 AS first_token
                    FROM runfeed.run_stats WHERE run_id = $1`;
    await until(async () => (await stack.query(select, [run_id]))[0].status === status);
    expect(await stack.query(select, [run_id])).toEqual([expected]);
  }
  expect((await stats()).time_to_first_token_ms.p50).not.toBeNull();
});

test('its runs are chats', async () => {
  const texts = { session: 'Hello', foreign: 'Hi', trimmed: `${range(1, 300).join(' ')} \0\ud83d\u2028` };
  for (const [id, text] of Object.entries(texts)) {
    const path = `/v1/chats/${id}/messages`;
    expect((await stack.api.get(path)).body.data).toMatchObject([{ run_id: id, role: 'assistant', text }]);
    const [{ parts }] = (await stack.api.get(`${path}?format=ai-sdk`)).body.data;
    expect(parts.filter(({ type }) => type === 'text')).toEqual([{ type: 'text', text, state: 'done' }]);
  }
  expect((await stack.api.get('/v1/chats/deleted/messages')).body.data).toEqual([]);
  const listed = async () => (await stack.api.get('/v1/chats')).body.data.map(({ id }) => id);
  await until(async () => (await listed()).includes('session'), 'the session to be listed');
});

test('its runs and its webhook carry on', async () => {
  const { api } = stack;
  await expect(api.publish('trimmed', delta('x'))).rejects.toThrow('run_ended');
  await expect(api.publish('deleted', delta('x'))).rejects.toThrow('history_gone');
  expect((await api.post(`${runPath('asking')}/inputs/q1`, { value: true })).status).toBe(200);

  const before = await api.history('session');
  const turn = [{ type: 'turn.started' }, delta('Hello'), { type: 'turn.completed' }];
  expect((await api.publish('session', turn, { 'idempotency-key': 'turn-1' })).last_sequence).toBe(before.length);
  await api.publish('session', turn, { 'idempotency-key': 'turn-2' });
  const after = await api.history('session');
  expect(sequencesOf(after)).toEqual(range(1, before.length + turn.length));

  const [lane] = await stack.query('SELECT endpoint_id FROM runfeed.webhook_lanes WHERE owed');
  const webhook = `/v1/webhooks/${lane.endpoint_id}`;
  expect((await api.request('PATCH', webhook, { url: receiver.url })).status).toBe(200);
  receiver.secret = (await api.post(`${webhook}/rotate`, {})).body.secret;
  await api.post(`${webhook}/resume`);
  const owed = after.filter(({ type }) => type !== 'text.delta');
  expect(await receiver.waitFor(owed.length)).toEqual(owed);
});
