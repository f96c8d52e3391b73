import { newRunId } from '../support/api.js';
import { ROOT, TestProcess } from '../support/processes.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

let stack: Stack;

beforeAll(async () => (stack = await startStack()));
afterAll(() => stack?.stop());

test('the curl script publishes, streams and resumes', async () => {
  const env = { RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY, no_proxy: '127.0.0.1' };
  const script = new TestProcess('sh', ['examples/curl.sh', newRunId()], { cwd: ROOT, env });
  const { code, stdout, stderr } = await script.exited;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect([...stdout.matchAll(/^id: (\d+)$/gm)].map(([, id]) => Number(id))).toEqual([1, 2, 3, 4, 5, 4, 5]);
  expect(JSON.parse(stdout.trim().split('\n').at(-1)!)).toMatchObject({
    status: 'completed',
    text: 'Hello from curl.',
  });
});
