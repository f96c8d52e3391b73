import { delta, newRunId, runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import { startStack } from '../support/stack.js';

let stack;
beforeAll(async () => void (stack = await startStack()));
afterAll(() => stack.stop());

const END = { type: 'run.completed', data: {} };
const stored = (runId, condition) =>
  until(async () => (await stack.query(`SELECT 1 FROM runfeed.runs WHERE run_id = $1 AND ${condition}`, [runId]))[0]);
const sees = (reader, runId) => until(() => reader.events.some((event) => event.run_id === runId));

async function label(runId, user) {
  expect((await stack.api.request('PUT', runPath(runId), { labels: { user } })).status).toBeLessThan(300);
  await stored(runId, `labels ->> 'user' = '${user}'`);
}

test('a stream by label sends a run that ended while its reader was away, and none that ended before', async () => {
  const [earlier, runId] = [newRunId(), newRunId()];
  for (const each of [earlier, runId]) await label(each, 'away');
  await stack.api.publish(earlier, END);
  await stored(earlier, `status = 'completed'`);
  const first = await stack.api.open('/v1/stream?label=user:away');
  await first.waitFor(1);
  await first.close();
  await stack.api.publish(runId, [delta('hi'), END]);
  await stored(runId, `status = 'completed'`);
  const resumed = await stack.api.open('/v1/stream?label=user:away', { 'last-event-id': first.frames[0].id });
  await until(() => resumed.frames.some(({ event }) => event === 'end'));
  const events = (await resumed.close()).filter(({ type }) => type);
  expect(events).toEqual(await stack.api.history(runId));
});

test('a stream by label sends a run that gets its label back', async () => {
  const [runId, other] = [newRunId(), newRunId()];
  await label(runId, 'back');
  await stack.api.publish(runId, delta('hi'));
  await label(runId, 'elsewhere');
  await label(other, 'back');
  await stack.api.publish(other, delta('hi'));
  const reader = await stack.api.open('/v1/stream?label=user:back');
  await sees(reader, other);
  await label(runId, 'back');
  await sees(reader, runId);
  expect((await reader.close()).find(({ run_id }) => run_id === runId).sequence).toBe(1);
});

test.each(['deleted', 'ahead', 'forbidden'])('a reader who was told that a run is %s gets 204', async (reason) => {
  const [a, b] = [newRunId(), newRunId()];
  await label(a, 'told');
  for (const runId of [a, b]) await stack.api.publish(runId, END);
  if (reason === 'deleted') await stack.api.request('DELETE', runPath(b));
  const api = reason === 'forbidden' ? stack.api.as(await stack.api.token({ labels: { user: 'told' } })) : stack.api;
  const path = `/v1/stream?run=${a}&run=${b}&after=0.${reason === 'ahead' ? 9 : 0}`;
  const reader = await api.open(path);
  await reader.done;
  expect(reader.frames.filter(({ event }) => event === 'problem')).toHaveLength(1);
  expect((await api.get(path, { 'last-event-id': reader.frames.at(-1).id })).status).toBe(204);
});
