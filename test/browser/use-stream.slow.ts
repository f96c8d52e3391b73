// LangGraph's useStream must show the same through Runfeed as from a graph that is served directly.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { Command } from '@langchain/langgraph';
import { build } from 'esbuild';
import type { Browser } from 'playwright-core';
import { connect } from '#libs/emitter';
import { ensurePython } from '../../scripts/python-env.js';
import { newRunId, runPath } from '../support/api.js';
import { ROOT } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';
import { launchBrowser, openTab } from './browser.js';
import { graph, waitingWords } from './use-stream-graph.js';

const PAGE = `
import { FetchStreamTransport, useStream } from '@langchain/langgraph-sdk/react';
import { createRoot } from 'react-dom/client';
import { RunfeedStreamTransport } from 'runfeed/client';

const { api, threadId, url, token } = Object.fromEntries(new URLSearchParams(location.search));
const transport = api.endsWith('/runs')
  ? new RunfeedStreamTransport({ api, url, token })
  : new FetchStreamTransport({ apiUrl: api, defaultHeaders: { authorization: 'Bearer ' + token } });
function App() {
  window.stream = useStream({ transport, threadId, onStop: transport.cancel });
}
window.shown = () => {
  const { messages, __interrupt__, ...state } = stream.values;
  return {
    state,
    messages: stream.messages.map(({ type, content }) => type + ': ' + content),
    calls: stream.toolCalls.map(({ call, result, state }) => [call.id, call.name, call.args, result?.content, state]),
    interrupts: stream.interrupts.map(({ value }) => value),
    error: stream.error?.message,
  };
};
createRoot(document.body.appendChild(document.createElement('div'))).render(<App />);
`;

let stack: Stack;
let browser: Browser;
let feed: Awaited<ReturnType<typeof connect>>;
let python: ReturnType<typeof spawn>;
let pythonUrl: string;
let script: string;
let lastRun: string;

async function answer(run, input, { configurable }) {
  const config = { configurable, streamMode: ['messages', 'values'], signal: run.signal };
  for (;;) {
    await run.pipe(await graph.stream(input, config));
    const [interrupt] = (await graph.getState(config)).tasks.flatMap((task) => task.interrupts);
    if (!interrupt) return;
    input = new Command({ resume: await run.ask({ request_id: interrupt.id }) });
  }
}

const app = createServer(async (request, response) => {
  if (request.method === 'GET')
    return response.setHeader('content-type', 'text/html').end('<body><link rel="icon" href="data:,">');
  const body = await json(request);
  if (request.url!.startsWith('/python')) {
    const answered = await fetch(pythonUrl + request.url, { method: 'POST', body: JSON.stringify(body) });
    return response.end(await answered.text());
  }
  const { input, command, config } = body;
  if (request.url!.endsWith('/runs')) {
    const options = { id: (lastRun = newRunId()), labels: { chat: config.configurable.thread_id } };
    feed.run(options, (run) => answer(run, input, config)).catch(() => undefined);
    return response.end(JSON.stringify({ run_id: lastRun }));
  }
  const options = { ...config, streamMode: ['messages', 'values'], encoding: 'text/event-stream' };
  for await (const bytes of await graph.stream(command ? new Command(command) : input, options)) response.write(bytes);
  response.end();
});

beforeAll(async () => {
  const interpreter = ensurePython();
  const stdin = { contents: PAGE, loader: 'jsx', resolveDir: ROOT } as const;
  [stack, browser] = await Promise.all([startStack({ apps: ['sse', 'persister'] }), launchBrowser()]);
  const env = { ...process.env, RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY };
  python = spawn(interpreter, ['test/browser/use-stream-graph.py'], { cwd: ROOT, env });
  python.stderr!.pipe(process.stderr);
  pythonUrl = `http://127.0.0.1:${String((await once(python.stdout!, 'data'))[0]).trim()}`;
  script = (await build({ stdin, bundle: true, write: false, jsx: 'automatic' })).outputFiles[0].text;
  feed = await connect({ url: stack.url, apiKey: API_KEY });
  await once(app.listen(0, '127.0.0.1'), 'listening');
}, 600_000);
afterAll(async () => {
  if (python?.kill()) await once(python, 'close');
  await Promise.all([browser?.close(), feed?.close()]);
  app.close().closeAllConnections();
  await stack?.stop();
});

async function openThread(api: string, threadId = newRunId(), scopes = ['read', 'cancel', 'answer']) {
  const { token } = (await stack.api.post('/v1/tokens', { labels: { chat: threadId }, scopes })).body;
  const { page } = await openTab(browser);
  const query = new URLSearchParams({ api, threadId, url: stack.url, token });
  const load = async () => {
    await page.goto(`http://127.0.0.1:${app.address().port}/?${query}`);
    await page.evaluate(script);
    await page.waitForFunction('window.stream');
  };
  const shown = (): Promise<unknown> => page.evaluate('shown()');
  const submit = async (...given: unknown[]) => {
    await page.evaluate(`stream.submit(...${JSON.stringify(given)})`);
    await page.waitForFunction('!stream.isLoading');
    return shown();
  };
  await load();
  return {
    page,
    threadId,
    shown,
    load,
    submit,
    say: (content: string) => submit({ messages: [{ type: 'human', content }] }),
    resume: (resume: unknown) => submit(null, { command: { resume } }),
  };
}

test.each(['js', 'python'])('a %s graph shows what it does when served directly', async (language) => {
  const [direct, relayed] = [await openThread(`/${language}/direct`), await openThread(`/${language}/runs`)];
  const both = async (act: (thread: typeof direct) => Promise<unknown>) => {
    const expected = await act(direct);
    expect(await act(relayed)).toEqual(expected);
    await relayed.load();
    expect(await relayed.submit(null)).toEqual(expected);
    return expected;
  };
  expect((await both((thread) => thread.say('When?'))).interrupts).toEqual([{ question: 'Which day?', port: 'Oban' }]);
  expect((await both((thread) => thread.resume('Monday'))).messages.at(-1)).toBe('ai: At noon on Monday');
  await both((thread) => thread.say('And then?'));
  expect(await both((thread) => thread.resume('Friday'))).toMatchObject({
    state: { calls: 4 },
    messages: { length: 8 },
  });
  expect((await both((thread) => thread.say('Fail'))).error).toBe('No tides today.');
});

test('an answer goes on through a reload and a restart, until Stop cancels its run', async () => {
  const { page, load, shown } = await openThread('/js/runs');
  const sees = (text: string) =>
    until(async () => String((await shown()).messages) === `human: Slow,ai: ${text}`, text);
  await page.evaluate(`void stream.submit({ messages: [{ type: 'human', content: 'Slow' }] })`);
  await sees('One ');
  await load();
  await page.evaluate('void stream.submit(null)');
  await sees('One ');
  await stack.sse.process.stop();
  await stack.sse.restart();
  waitingWords.shift()!();
  await sees('One two ');
  await page.evaluate('stream.stop()');
  await until(async () => (await stack.api.run(lastRun)).status === 'cancelled', 'the cancel');
  expect((await shown()).error).toBeUndefined();
});

test("the SDK's own transport answers with command.resume, given the scope for it", async () => {
  const [chat, run_id] = [newRunId(), newRunId()];
  await stack.api.post('/v1/runs', { run_id, labels: { chat } });
  const ask = (request_id: string) => ({ type: 'input.requested', data: { request_id, prompt: `${request_id}?` } });
  await stack.api.publish(run_id, [ask('a'), ask('b')]);
  const api = `${stack.url}${runPath(run_id)}/stream?format=langgraph`;
  const [reader, thread] = [await openThread(api, chat, ['read']), await openThread(api, chat)];
  expect((await reader.submit(null)).interrupts).toHaveLength(2);
  expect((await reader.resume({ a: 1 })).error).toMatch(/Forbidden/);
  expect((await thread.resume(1)).error).toMatch(/Bad Request/);
  expect((await thread.resume({ a: 1 })).interrupts).toMatchObject([{ prompt: 'b?' }]);
  expect((await thread.resume({ a: 2 })).error).toMatch(/Conflict/);
  const { data } = (await stack.api.get(`${runPath(run_id)}/events?types=input.provided`)).body;
  expect(data.filter(({ type }) => type === 'input.provided')).toMatchObject([{ data: { request_id: 'a', value: 1 } }]);
});
