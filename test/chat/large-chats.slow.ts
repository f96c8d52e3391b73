import { delta, newRunId, range } from '../support/api.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse'], env: { NODE_OPTIONS: '--max-old-space-size=256' } });
  await stack.start('persister', { NODE_OPTIONS: '' });
});
afterAll(() => stack.stop());

async function runWithCalls(count: number, result: string, perRequest: number) {
  const run = newRunId();
  for (let first = 0; first < count; first += perRequest) {
    const events = range(first, first + perRequest - 1).flatMap((n) => [
      { type: 'tool.started', data: { tool_call_id: `c${n}`, name: 'search', arguments: { n } } },
      { type: 'tool.completed', data: { tool_call_id: `c${n}`, result } },
    ]);
    await stack.api.publish(run, events);
  }
  await stack.api.publish(run, [delta('Done'), { type: 'run.completed' }]);
  const stored = () => stack.query(`SELECT 1 FROM runfeed.runs WHERE run_id = '${run}' AND status = 'completed'`);
  await until(async () => (await stored()).length === 1, 'the run to be stored');
  return `/v1/chats/${run}/messages`;
}

test('many readers of a message with 10,000 tool calls all get it', async () => {
  const path = await runWithCalls(10_000, 'ok', 2_000);
  const answers = await Promise.all(range(1, 12).map(() => stack.api.get(`${path}?format=ai-sdk`)));
  for (const { status, body } of answers) expect([status, body.data?.[0].parts.length]).toEqual([200, 10_001]);
});

test('a message with 120 MB of results is refused with them, and read without', async () => {
  const path = await runWithCalls(1_200, 'x'.repeat(100_000), 50);
  const { status, body } = await stack.api.get(`${path}?format=ai-sdk`);
  expect([status, body.code]).toEqual([413, 'request_too_large']);
  expect((await stack.api.get(path)).body.data).toMatchObject([{ text: 'Done' }]);
});
