import { build } from 'esbuild';
import type { Browser } from 'playwright-core';
import { delta, newRunId } from '../support/api.js';
import { ROOT } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';
import { launchBrowser, openTab } from './browser.js';

/** It counts the streams that are open, and is built with React's development checks. */
const PAGE = `
import { Fragment, StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { createClient } from 'runfeed/client';
import { useChatFeed, useChatList, useRun } from 'runfeed/client/react';

const streams = [];
const client = createClient({
  apiKey: '${API_KEY}',
  fetch: (url, init) => (url.includes('/v1/stream') && streams.push(init.signal), fetch(url, init)),
});
function App({ run, chat }) {
  const view = useRun(client, run, { exclude: ['progress'] });
  const { messages } = useChatFeed(client, chat);
  const { chats } = useChatList(client, { labels: { chat } });
  return <>
    <output>{view?.text ?? 'no run'}: {messages.map(({ text }) => text).join('|')}</output>
    <nav>{chats.map(({ title }) => title)}</nav>
  </>;
}
const root = createRoot(document.body.appendChild(document.createElement('div')));
window.show = ({ strict, ...props }) => {
  const Mode = strict ? StrictMode : Fragment;
  root.render(<Mode><App {...props} /></Mode>);
};
window.unmount = () => root.unmount();
window.openStreams = () => streams.filter(({ aborted }) => !aborted).length;
`;

let stack: Stack;
let browser: Browser;
let script: string;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse', 'persister'] });
  browser = await launchBrowser();
  const stdin = { contents: PAGE, loader: 'jsx', resolveDir: ROOT } as const;
  script = (await build({ stdin, bundle: true, write: false, jsx: 'automatic' })).outputFiles[0].text;
});
afterAll(() => Promise.all([browser?.close(), stack?.stop()]));

test.each([false, true])('the hooks follow their ids and leave nothing open (StrictMode: %s)', async (strict) => {
  const { page, faults } = await openTab(browser);
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
  await page.route(`${stack.url}/app`, (route) =>
    route.fulfill({ contentType: 'text/html', body: '<link rel="icon" href="data:,">' }),
  );
  await page.goto(`${stack.url}/app`);
  await page.evaluate(script);
  const show = (props: object) => page.evaluate(`show(${JSON.stringify({ strict, ...props })})`);
  const shows = (text: string) => until(async () => (await page.locator('output').textContent()) === text, text);
  const begin = async (chat: string, text: string) => {
    const { run_id } = (await stack.api.post('/v1/runs', { labels: { chat } })).body;
    await stack.api.publish(run_id, delta(text));
    return run_id;
  };

  const [chat, otherChat] = [newRunId(), newRunId()];
  const run = await begin(chat, 'One.');
  await show({ chat });
  await shows('no run: One.');
  await show({ chat, run });
  await stack.api.publish(run, delta(' Two.'));
  await shows('One. Two.: One. Two.');
  await begin(chat, 'Next.');
  await shows('One. Two.: One. Two.|Next.');
  await show({ chat: otherChat, run: await begin(otherChat, 'Other.') });
  await shows('Other.: Other.');
  await stack.api.request('PATCH', `/v1/chats/${otherChat}`, { title: 'Renamed' });
  await until(async () => (await page.locator('nav').textContent()) === 'Renamed', 'the new title');
  await until(async () => (await page.evaluate('openStreams()')) === 2);
  await page.evaluate('unmount()');
  await until(async () => (await page.evaluate('openStreams()')) === 0);
  expect(faults).toEqual([]);
  await page.close();
});
