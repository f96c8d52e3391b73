// These tests drive examples/chat as a person would, started by the script behind `npm run example:chat`.
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Browser, Page, Route } from 'playwright-core';
import { newRunId } from '../support/api.js';
import { ROOT, TestProcess } from '../support/processes.js';
import { freePort, removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';
import { button, launchBrowser, openTab } from './browser.js';

const QUESTION = 'How do I get to Bergen?';
const ROUTE =
  'The line from Oslo to Bergen climbs through pine forest, crosses a bare mountain plateau and comes down along the ' +
  'fjords. It takes most of a day, and few passengers read the book that they brought. Let me look up the departures.';
const TIMES = 'Trains leave at 08:25, 12:03 and 16:25. The first has daylight all the way.';
const EXCHANGE = [[QUESTION], [ROUTE, 'findTrains', 'Done', TIMES]];
const BOOKING = ['I can book the morning train, if you agree.', 'bookTicket'];
const BOOKED = 'You have seat 31 in coach 4, by the window. Be on the platform ten minutes early.';

let stack: Stack;
let browser: Browser;
let example: Awaited<ReturnType<typeof startExample>>;
let chat: string;
let tabs: Awaited<ReturnType<typeof openTab>>[] = [];

/** The agent's search waits until the test lets it finish, so an answer stays under way however slow the machine is. */
let searches: ServerResponse[] = [];
const timetable = createServer((_request, response) => searches.push(response));

async function finishSearch() {
  await until(() => searches.length > 0, 'the search');
  searches.shift()?.end();
}

async function startExample(env: Record<string, string>) {
  const app = new TestProcess(process.execPath, ['scripts/example-chat.js'], {
    cwd: ROOT,
    env: { PORT: String(await freePort()), ...env },
  });
  const [, url] = await app.waitForOutput(/The chat is at (\S+)/).catch(async (error) => {
    await app.stop();
    throw error;
  });
  return { app, url };
}

beforeAll(async () => {
  await once(timetable.listen(0, '127.0.0.1'), 'listening');
  const TIMETABLE_URL = `http://127.0.0.1:${(timetable.address() as AddressInfo).port}`;
  stack = await startStack();
  browser = await launchBrowser();
  example = await startExample({ RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY, TIMETABLE_URL });
});

afterAll(async () => {
  await browser?.close();
  await example?.app.stop();
  await stack?.stop();
  timetable.close().closeAllConnections();
});

beforeEach(() => {
  chat = newRunId();
  tabs = [];
  searches = [];
});

afterEach(async () => {
  await Promise.all(tabs.map(({ page }) => page.close()));
  expect(tabs.flatMap(({ faults }) => faults)).toEqual([]);
  expect(example.app.stderr).toBe('');
});

async function openChat(url = example.url) {
  const tab = await openTab(browser);
  tabs.push(tab);
  await tab.page.goto(`${url}/?chat=${chat}`);
  await tab.page.getByRole('textbox').waitFor();
  return tab.page;
}

async function say(page: Page, text: string, action = 'Send') {
  await page.getByRole('textbox').fill(text);
  await button(page, action).click();
}

/** For each message, its texts and its tools' names and states. */
const transcript = (page: Page) =>
  page
    .locator('article')
    .evaluateAll((all) =>
      all.map((one) => [...one.querySelectorAll('p, strong, .state, small')].map((it) => it.textContent)),
    );

async function midAnswer(page: Page) {
  await page.getByText('The line from Oslo').waitFor();
  expect(await button(page, 'Stop').isVisible()).toBe(true);
}

async function settlesOn(page: Page, expected: string[][]) {
  const settled = async () =>
    (await button(page, 'Send').isVisible()) && JSON.stringify(await transcript(page)) === JSON.stringify(expected);
  // On a timeout the assertions below say what differs.
  await until(settled, 'the transcript', 20_000).catch(() => undefined);
  expect(await page.getByRole('alert').allTextContents()).toEqual([]);
  expect(await transcript(page)).toEqual(expected);
  expect(await button(page, 'Send').isVisible()).toBe(true);
}

async function runStatuses() {
  const response = await fetch(`${stack.url}/v1/runs?label=chat:${chat}`, {
    headers: { authorization: `Bearer ${API_KEY}`, connection: 'close' },
  });
  const { data } = (await response.json()) as { data: { status: string }[] };
  return data.map(({ status }) => status).join();
}

it('goes on after a reload in mid-answer, while a second tab follows live', async () => {
  const [first, second] = await Promise.all([openChat(), openChat()]);
  await say(first, QUESTION);
  await Promise.all([midAnswer(first), midAnswer(second)]);
  await first.reload();
  await midAnswer(first);
  await finishSearch();
  await Promise.all([settlesOn(first, EXCHANGE), settlesOn(second, EXCHANGE)]);
  await until(async () => (await runStatuses()) === 'completed');
});

it('continues one message when a tool is approved after a reload, in both tabs', async () => {
  const [first, second] = await Promise.all([openChat(), openChat()]);
  await say(first, 'Book it');
  await settlesOn(first, [['Book it'], BOOKING]);
  await first.reload();
  await button(first, 'Approve').click();

  const booked = [['Book it'], [...BOOKING, 'Done', BOOKED]];
  await Promise.all([settlesOn(first, booked), settlesOn(second, booked)]);
  await first.reload();
  await settlesOn(first, booked);
  // A third run would mean that the following tab had sent the approval too.
  await until(async () => (await runStatuses()) === 'completed,completed');
});

it('books nothing when an approval is ignored or denied', async () => {
  const page = await openChat();
  await say(page, 'Book it');
  await settlesOn(page, [['Book it'], BOOKING]);
  await say(page, 'Book it now');
  await page.getByText('Not approved').waitFor();
  await button(page, 'Deny').click();
  await settlesOn(page, [
    ['Book it'],
    [...BOOKING, 'Not approved'],
    ['Book it now'],
    [...BOOKING, 'Denied', 'All right, I have booked nothing.'],
  ]);
});

it('takes one answer from two tabs, and tells the other', async () => {
  const pages = await Promise.all([openChat(), openChat()]);
  await say(pages[0], 'Book it');
  await Promise.all(pages.map((page) => settlesOn(page, [['Book it'], BOOKING])));
  // The denial waits at the app's route, so that the other tab still has its buttons.
  const held = new Promise<Route>((resolve) => void pages[0].route('**/api/chats/*/runs', resolve));
  await button(pages[0], 'Deny').click();
  const denial = await held;
  await button(pages[1], 'Approve').click();
  await pages[1].getByRole('alert').getByText('already denied').waitFor();
  await denial.continue();
  for (const page of pages) await page.getByText('All right, I have booked nothing.').waitFor();
  expect(await pages[1].getByRole('alert').textContent()).toMatch(/^Your answer did not count/);
  await until(async () => (await runStatuses()) === 'completed,completed');
});

it('keeps the text and brings the buttons back while offline, on a small phone', async () => {
  const page = await openChat();
  await page.setViewportSize({ width: 320, height: 568 });
  await say(page, 'Book it');
  await settlesOn(page, [['Book it'], BOOKING]);
  await page.context().setOffline(true);
  await button(page, 'Approve').click();
  await page.getByText('Your answer was not confirmed').waitFor();
  await say(page, 'Book it now');
  await page.getByText('Not sent: The server cannot be reached').waitFor();
  expect([await page.getByRole('textbox').inputValue(), await transcript(page)]).toEqual([
    'Book it now',
    [['Book it'], BOOKING],
  ]);
  expect(await page.locator('html, main').evaluateAll((all) => all.some((it) => it.scrollWidth > it.clientWidth))).toBe(
    false,
  );

  await page.context().setOffline(false);
  await button(page, 'Approve').click();
  await settlesOn(page, [['Book it'], [...BOOKING, 'Done', BOOKED]]);
  await button(page, 'Send').dblclick();
  await settlesOn(page, [['Book it'], [...BOOKING, 'Done', BOOKED], ['Book it now'], BOOKING]);
});

it('does not look new while Runfeed is down, or when its id is invalid', async () => {
  const page = await openChat();
  await page.setViewportSize({ width: 320, height: 568 });
  await page.route(`${stack.url}/**`, (route) => route.abort());
  await page.reload();
  await say(page, 'Hi');
  await page.getByText('Not sent').waitFor();
  expect([await page.getByText('Ask how').count(), await runStatuses()]).toEqual([0, '']);
  await page.unrouteAll();
  await page.goto(`${example.url}/?chat=not%20valid`);
  await say(page, 'Hi');
  await page.getByRole('alert').getByText('A chat id is up to 64').waitFor();
});

it("lists, renames, archives and deletes a user's chats in every tab, and keeps thumbs", async () => {
  const [page, phone, stranger] = await Promise.all([openChat(), openChat(), openChat()]);
  for (const each of [page, phone]) await each.goto(`${example.url}/sign-in/${chat}`);
  await phone.setViewportSize({ width: 320, height: 568 });
  await say(page, 'Book it');
  await button(page, 'Good answer').click();
  const stored = page.waitForResponse((it) => it.request().postData()?.includes('"score":0') === true);
  await button(page, 'Bad answer').click();
  await stored;
  await page.reload();
  await page.getByRole('button', { name: 'Bad answer', pressed: true }).waitFor();
  await stranger.goto(page.url());
  await stranger.getByText('Ask how').waitFor();

  const choose = async (action: string) => {
    await page.getByRole('button', { name: 'Options for' }).click();
    await button(page, action).click();
  };
  const title = 'A <b>long</b> journey over the mountains to Bergen';
  page.removeAllListeners('dialog').on('dialog', (dialog) => void dialog.accept(title));
  await button(phone, 'Chats').click();
  await phone.getByRole('link', { name: 'Book it' }).click();
  await phone.getByRole('button', { name: 'Bad answer', pressed: true }).waitFor();
  await button(phone, 'Chats').click();
  await choose('Rename');
  await phone.getByRole('link', { name: title }).waitFor();
  expect(await phone.locator('html, nav').evaluateAll((all) => all.some((it) => it.scrollWidth > it.clientWidth))).toBe(
    false,
  );
  expect(await stranger.getByRole('link', { name: title }).count()).toBe(0);
  await choose('Archive');
  await phone.getByText('Archived').waitFor();
  await page.getByText('Archived').click();
  await choose('Delete');
  for (const each of [page, phone]) await each.getByText('Ask how').waitFor();
  await page.getByText('No chats yet').waitFor();
});

it('steers the running agent, and keeps what was said as text', async () => {
  const wish = 'I have a <b>dog</b>';
  const page = await openChat();
  await say(page, QUESTION);
  await midAnswer(page);
  await say(page, wish, 'Steer');
  await page.getByText('Not read yet').waitFor();
  await finishSearch();

  const reply = `You added “${wish}”, so I will keep that in mind. ${TIMES}`;
  const steered = [[QUESTION], [wish, 'Read'], [ROUTE, 'findTrains', 'Done', reply]];
  await settlesOn(page, steered);
  await page.reload();
  await settlesOn(page, steered);
});

it('approves a tool that steering asked for', async () => {
  const page = await openChat();
  await say(page, QUESTION);
  await midAnswer(page);
  await say(page, 'Book it', 'Steer');
  await page.getByText('Not read yet').waitFor();
  await finishSearch();
  const asked = [ROUTE, 'findTrains', 'Done', ...BOOKING];
  await settlesOn(page, [[QUESTION], ['Book it', 'Read'], asked]);
  await button(page, 'Approve').click();
  const booked = [[QUESTION], ['Book it', 'Read'], [...asked, 'Done', BOOKED]];
  await settlesOn(page, booked);
  await say(page, 'Thanks');
  await finishSearch();
  await settlesOn(page, [...booked, ['Thanks'], EXCHANGE[1]]);
});

it('aborts the tool that the agent is running on Stop', async () => {
  const page = await openChat();
  await say(page, QUESTION);
  await until(() => searches.length > 0, 'the search');
  await page.getByText('findTrains').waitFor();
  await button(page, 'Stop').click();
  await until(() => searches[0].destroyed, 'the agent to drop the search');
  await until(async () => (await runStatuses()) === 'cancelled');
  await page.reload();
  await settlesOn(page, [[QUESTION], [ROUTE, 'findTrains', 'Not finished', 'Stopped']]);
});

it('stops the agent from a second tab, and the chat goes on', async () => {
  const [first, second] = await Promise.all([openChat(), openChat()]);
  await say(first, QUESTION);
  await midAnswer(second);
  await button(second, 'Stop').click();
  await until(async () => (await runStatuses()) === 'cancelled');

  await say(first, 'Book it');
  await button(second, 'Approve').waitFor();
  const [question, cutShort, ...rest] = await transcript(second);
  expect([question, ...rest]).toEqual([[QUESTION], ['Book it'], BOOKING]);
  expect(cutShort[0]).toMatch(/^The line from Oslo/);
  expect(cutShort).not.toContain(TIMES);
});

it('gets the whole answer once when Runfeed is killed and restarted', async () => {
  const page = await openChat();
  await say(page, QUESTION);
  await midAnswer(page);
  stack.sse.process.signal('SIGKILL');
  await finishSearch();
  await stack.sse.restart();
  await settlesOn(page, EXCHANGE);
  await until(async () => (await runStatuses()) === 'completed');
});

it('shows the chat and its run through the React hooks', async () => {
  const page = await openChat();
  const [watcher] = await Promise.all([page.waitForEvent('popup'), page.getByText('Watch only').click()]);
  await say(page, QUESTION);
  await watcher.getByText('Run: running · findTrains: running').waitFor();
  expect(await transcript(watcher)).toEqual([[QUESTION], [ROUTE]]);
  await finishSearch();
  await watcher.getByText('Run: completed · findTrains: completed').waitFor();
  await watcher.getByText(TIMES).waitFor();
  await until(async () => (await transcript(watcher))[1].length === 2, 'the answer in two parts');
  expect(await transcript(watcher)).toEqual([[QUESTION], [ROUTE, TIMES]]);
});

it('starts and stops a Runfeed of its own, which an open page finds again', async () => {
  const directory = temporaryDirectory();
  const env = { RUNFEED_DATA_DIR: directory, PORT: String(await freePort()) };
  let own;
  try {
    own = await startExample(env);
    const page = await openChat(own.url);
    await say(page, 'Book it');
    await settlesOn(page, [['Book it'], BOOKING]);

    expect((await own.app.stop()).code).toBe(0);
    const [, runfeedUrl] = await own.app.waitForOutput(/console is at (\S+)/);
    await expect(fetch(runfeedUrl)).rejects.toThrow();

    own = await startExample(env);
    await button(page, 'Approve').click();
    await settlesOn(page, [['Book it'], [...BOOKING, 'Done', BOOKED]]);
  } finally {
    await own?.app.stop();
    await removeDirectory(directory);
  }
});
