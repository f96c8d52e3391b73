// Tabs of one profile share the browser's six HTTP/1.1 connections to Runfeed.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buildSync } from 'esbuild';
import type { Browser, BrowserContext, Page } from 'playwright-core';
import { delta, newRunId, range, runPath } from '../support/api.js';
import { ROOT } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';
import { launchBrowser } from './browser.js';

const TABS = 8;
/** The page of the useChat guide, on an origin of its own, with a store of the chat beside it. */
const PAGE = `
  import { Chat } from '@ai-sdk/react';
  import { createClient, RunfeedChatTransport } from './dist/libs/client/src/index.js';
  window.start = ({ id, ...options }) => {
    const transport = new RunfeedChatTransport(options);
    window.chat = new Chat({ id, transport });
    transport.follow(chat, new AbortController().signal).catch((error) => (window.refusal = error.status));
    window.client = createClient(options);
    window.store = client.chat(id);
    window.states = new Set();
    store.subscribe(() => states.add(store.getSnapshot().connection));
  };
  window.shown = () => [
    chat.messages.flatMap(({ role, parts }) => (role === 'assistant' ? parts : [])).map(({ text }) => text).join(''),
    store.getSnapshot().running[0]?.text ?? '',
  ];`;

let stack: Stack;
let browser: Browser;
let profile: BrowserContext;
let script: string;
const app = createServer((_request, response) => response.end('<!doctype html><title>Chat</title>'));

beforeAll(async () => {
  const stdin = { contents: PAGE, resolveDir: ROOT };
  script = buildSync({ stdin, bundle: true, write: false, minify: true }).outputFiles[0].text;
  await once(app.listen(0, '127.0.0.1'), 'listening');
  [stack, browser] = await Promise.all([startStack({ apps: ['sse', 'persister'] }), launchBrowser()]);
});
afterAll(async () => {
  await browser?.close();
  await stack?.stop();
  app.close().closeAllConnections();
});
beforeEach(async () => void (profile = await browser.newContext()));
afterEach(() => profile.close());

async function openChat(id: string, tokenFor = id) {
  const token = await stack.api.token({ labels: { chat: tokenFor }, scopes: ['read', 'cancel', 'answer'] });
  const page = await profile.newPage();
  await page.goto(`http://127.0.0.1:${(app.address() as AddressInfo).port}`);
  await page.evaluate(`${script}; start(${JSON.stringify({ id, token, url: stack.url })})`);
  return page;
}

async function allShow(tabs: Page[], text: string) {
  const shows = async (tab: Page) => (await tab.evaluate<string[]>('shown()')).every((shown) => shown === text);
  for (const tab of tabs) await until(() => shows(tab), `the text "${text}"`);
}

test.each([
  ['with Web Locks', ''],
  ['without them, as on plain HTTP', 'delete Navigator.prototype.locks'],
])('every tab shows the chat, and an answer, a message and a stop get through, %s', async (_, setUp) => {
  await profile.addInitScript(setUp);
  const [chat, run] = [newRunId(), newRunId()];
  await stack.api.post('/v1/runs', { run_id: run, labels: { chat } });
  await stack.api.publish(run, [{ type: 'input.requested', data: { request_id: 'q' } }, delta('0 ')]);
  const tabs: Page[] = [];
  for (let count = 0; count < TABS; count++) tabs.push(await openChat(chat));
  const stranger = await openChat(chat, 'another chat');
  await allShow(tabs, '0 ');
  for (const word of range(1, 50)) await stack.api.publish(run, delta(`${word} `));
  const text = `${range(0, 50).join(' ')} `;
  await allShow(tabs, text);

  // The first tab holds the slots, which others then take in mid-answer.
  await tabs.shift()!.close();
  await stack.api.publish(run, delta('end'));
  await allShow(tabs, `${text}end`);
  await tabs[0].evaluate(`client.answer('${run}', 'q', true)`);
  await tabs[3].evaluate(`client.send('${run}', 'Hurry')`);
  await tabs.at(-1)!.evaluate('chat.stop()');
  await until(async () => (await stack.api.get(runPath(run))).body.status === 'cancelled', 'the cancel');
  for (const tab of tabs) {
    await until(() => tab.evaluate<boolean>(`chat.status === 'ready'`), 'the end of the answer');
    expect(await tab.evaluate('[...states]')).toEqual(['open']);
  }
  expect(await stranger.evaluate('[refusal, ...shown()]')).toEqual([403, '', '']);
});

test("every tab of the console shows its run, and the last one's approval gets through", async () => {
  const run = newRunId();
  await stack.api.publish(run, delta('Hello'));
  const tabs: Page[] = [];
  for (let count = 0; count < TABS; count++) {
    const tab = await profile.newPage();
    await tab.goto(`${stack.url}/#key=${API_KEY}`);
    await tab.getByRole('button', { name: 'Sign out' }).waitFor();
    await tab.goto(`${stack.url}/#/runs/${run}`);
    tabs.push(tab);
  }
  const question = { type: 'input.requested', data: { request_id: 'q', kind: 'permission', prompt: 'May I?' } };
  await stack.api.publish(run, [delta(' there'), question]);
  for (const tab of tabs) await tab.getByText('Hello there').first().waitFor();
  await tabs.at(-1)!.getByRole('button', { name: 'Approve' }).click();
  await until(async () => (await stack.api.get(runPath(run))).body.open_questions.length === 0, 'the answer');
});
