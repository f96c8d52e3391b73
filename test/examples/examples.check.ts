import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ensurePython } from '../../scripts/python-env.js';
import { launchBrowser } from '../browser/browser.js';
import { delta, newRunId, runPath, textOf } from '../support/api.js';
import { ROOT, TestProcess } from '../support/processes.js';
import { TcpProxy } from '../support/proxy.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const ANSWER = 'The numbers add up to 12.';
const TYPESCRIPT = [process.execPath, '--import', 'tsx', 'examples/agent.ts'];
const PYTHON = [ensurePython(), 'examples/agent.py'];

let stack: Stack;
const cleanUps: (() => Promise<unknown>)[] = [];

beforeAll(async () => (stack = await startStack()));
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));
afterAll(() => stack?.stop());

function start([command, ...args]: string[], runId: string, env = {}) {
  const example = new TestProcess(command, [...args, runId], {
    cwd: ROOT,
    env: { RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY, no_proxy: '127.0.0.1', ...env },
  });
  cleanUps.push(() => example.stop());
  return example;
}

async function startProxy() {
  const proxy = await TcpProxy.start(stack.url);
  cleanUps.push(() => proxy.close());
  return proxy;
}

const questionOf = (runId: string) => until(async () => (await stack.api.run(runId)).open_questions[0], 'a question');
const answer = async (runId: string, value: boolean) =>
  stack.api.post(`${runPath(runId)}/inputs/${await questionOf(runId)}`, { value });

describe.each([
  ['TypeScript', TYPESCRIPT],
  ['Python', PYTHON],
])('the %s agent', (_, command) => {
  test.each([
    [true, ANSWER],
    [false, ''],
  ])('calls its tool, and given the answer %s writes %j', async (approved, text) => {
    const runId = newRunId();
    const agent = start(command, runId);
    await answer(runId, approved);
    expect(await agent.exited).toMatchObject({ code: 0, stderr: '', stdout: expect.stringContaining(runId) });
    expect(await stack.api.run(runId)).toMatchObject({ status: 'completed', text });
    expect(await stack.api.history(runId, 'types=tool.completed')).toMatchObject([{}, { data: { result: 12 } }, {}]);
  });

  test('stops when its run is cancelled', async () => {
    const runId = newRunId();
    const agent = start(command, runId);
    await questionOf(runId);
    await stack.api.post(`${runPath(runId)}/cancel`);
    expect(await agent.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('cancelled') });
  });
});

describe('the Python agent', () => {
  test('writes its text once through a cut connection', async () => {
    const [runId, proxy] = [newRunId(), await startProxy()];
    const agent = start(PYTHON, runId, { RUNFEED_URL: proxy.url });
    await answer(runId, true);
    await until(async () => (await stack.api.run(runId)).text);
    proxy.cut();
    expect(await agent.exited).toMatchObject({ code: 0 });
    expect(textOf(await stack.api.history(runId))).toBe(ANSWER);
  });

  test('names a wrong key, and does not retry', async () => {
    const agent = start(PYTHON, newRunId(), { RUNFEED_API_KEY: 'wrong' });
    expect(await agent.exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/RunfeedError: .*key/) });
  });
});

test('the curl script publishes, streams and resumes', async () => {
  const { code, stdout, stderr } = await start(['sh', 'examples/curl.sh'], newRunId()).exited;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect([...stdout.matchAll(/^id: (\d+)$/gm)].map(([, id]) => Number(id))).toEqual([1, 2, 3, 4, 5, 4, 5]);
  expect(JSON.parse(stdout.trim().split('\n').at(-1)!)).toMatchObject({
    status: 'completed',
    text: 'Hello from curl.',
  });
});

test('the page shows the exact text, as text, through a reload and a cut connection', async () => {
  const [runId, proxy, browser] = [newRunId(), await startProxy(), await launchBrowser()];
  cleanUps.push(() => browser.close());
  const page = await browser.newPage();
  const shows = (id: string, text: string) =>
    until(async () => (await page.textContent(id)) === text, `${id} to be ${text}`);
  const open = (token: string) =>
    page.goto(
      `${pathToFileURL(join(ROOT, 'examples/page.html'))}#${new URLSearchParams({ url: proxy.url, run: runId, token })}`,
    );

  await open(await stack.api.token({ run_id: runId }));
  await stack.api.publish(runId, delta('One, '));
  await shows('#text', 'One, ');
  await page.reload();
  await stack.api.publish(runId, delta('<b>two</b>, '));
  await shows('#text', 'One, <b>two</b>, ');
  proxy.cut();
  await stack.api.publish(runId, [delta('three.'), { type: 'run.completed' }]);
  await shows('#status', 'completed');
  expect(await page.textContent('#text')).toBe('One, <b>two</b>, three.');

  await open('wrong');
  await shows('#status', 'refused: check the run id and the token');
});
