import pLimit from 'p-limit';
import { range } from '../support/api.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const RUNS = 1_500;
let stack: Stack;
beforeAll(async () => void (stack = await startStack({ viaCli: true, apps: ['sse', 'persister'] })));
afterAll(() => stack.stop());

const count = async (rows: string) => Number((await stack.query(`SELECT count(*) FROM runfeed.${rows}`))[0].count);
const left = (user: string) => count(`runs WHERE labels ->> 'user' = '${user}'`);

test('a chat of many runs is deleted whole, also if the server dies meanwhile', async () => {
  const users = ['ann', 'bob', ...range(1, 2 * RUNS).map((n) => (n % 2 ? 'ann' : 'bob')), 'cy'];
  await pLimit(32).map(users, (user) => stack.api.post('/v1/runs', { labels: { chat: 'c', user } }));
  await until(async () => (await count('runs')) === users.length, 'the runs to be stored', 30_000);

  expect((await stack.api.request('DELETE', '/v1/chats/c?label=user:ann')).status).toBe(204);
  await until(async () => (await left('ann')) === 0, "Ann's runs to go", 30_000);
  expect(await left('bob')).toBe(RUNS + 1);

  const cutOff = stack.api.request('DELETE', '/v1/chats/c?label=user:bob').catch(() => 'cut off');
  await until(() => count(`erasures WHERE labels @> '{"user":"bob","chat":"c"}'`), 'the deletion to begin');
  stack.sse.process.signal('SIGKILL');
  expect(await cutOff).toBe('cut off');
  await until(async () => (await left('bob')) === 0, "Bob's runs to go", 30_000);
  await stack.sse.restart();
  expect((await stack.api.get('/v1/chats')).body.data).toMatchObject([{ id: 'c', labels: { user: 'cy' } }]);
  expect(await count('chat_activity')).toBe(2);
}, 120_000);
