import { join } from 'node:path';
import { connect } from '#libs/emitter';
import { delta, newRunId, range } from '../support/api.js';
import { ROOT } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY } from '../support/stack.js';
import { recordedStreams } from '../support/streams.js';
import { expectAccessible } from './accessibility.js';
import { button } from './browser.js';
import { setUpConsole } from './console.js';

const END = { type: 'run.completed' };
const said = (text: string) => ({ type: 'message.received', data: { role: 'user', text } });

const tab = setUpConsole();
let chat: string;

beforeEach(() => void (chat = `chat/ü?#${newRunId()}`));

async function addRun(events: object[], options: object = { labels: { chat } }, run_id = newRunId()) {
  await tab.stack.api.post('/v1/runs', { run_id, ...options });
  if (events.length > 0) await tab.stack.api.publish(run_id, events);
  return run_id;
}

const openChat = () => tab.open(`chats/${encodeURIComponent(chat)}`);
const box = () => tab.page.getByLabel('Message the agent');
const texts = () =>
  tab.page
    .locator('.chat-message')
    .evaluateAll((messages) =>
      messages.map((message) =>
        [...message.querySelectorAll(':scope > :is(.plain, .markdown)')].map((part) => part.textContent).join(''),
      ),
    );
const shows = (...wanted: string[]) => until(async () => (await texts()).join('|') === wanted.join('|'), `${wanted}`);

describe("the console's chats", () => {
  it('follows a chat across runs, and takes a message and an approval to the agent, on a phone', async () => {
    const { page, stack } = tab;
    await page.setViewportSize({ width: 360, height: 740 });
    const first = await addRun([said('<b>Hi</b> *you*'), delta('**Hello**'), END]);
    await tab.open(`runs/${first}`);
    await page.getByRole('link', { name: 'Open the chat' }).press('Enter');
    await shows('<b>Hi</b> *you*', 'Hello');
    await page.getByText('No agent is running in this chat').waitFor();
    await box().fill('Book it');
    await box().press('Enter');

    const feed = await connect({ url: stack.url, apiKey: API_KEY });
    const second = newRunId();
    try {
      await feed.run({ id: second, labels: { chat } }, async (run) => {
        run.text('One ');
        await page.getByText('Enter sends').waitFor();
        run.text('moment');
        await shows('<b>Hi</b> *you*', 'Hello', 'One moment');
        await box().press('Shift+Enter');
        await page.keyboard.type('now\n');
        await until(async () => (await box().inputValue()) === '');
        expect((await run.inbox.take()).map(({ text }) => text)).toEqual(['Book it\nnow']);
        const approval = run.approve('Pay?');
        await button(page, 'Approve').waitFor();
        await expectAccessible(page);
        await button(page, 'Approve').press('Enter');
        expect(await approval).toBe(true);
        run.text('.');
        await shows('<b>Hi</b> *you*', 'Hello', 'Book it\nnow', 'One moment.');
        await stack.api.post(`/v1/runs/${second}/messages`, { text: 'Late' });
        await page.getByText('Not read yet').waitFor();
      });
    } finally {
      await feed.close({ timeout: 5_000 });
    }
    await page.getByText('No agent is running in this chat').waitFor();
    await page.getByText('Not read: the run ended first').waitFor();
    expect(await page.locator('.read-mark').first().textContent()).toBe('Read');
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
    await page.getByLabel('Conversation').getByRole('link', { name: second }).press('Enter');
    await page.getByRole('heading', { name: second }).waitFor();
  });

  it('keeps typed text through a failed send, a reload, and typing during a send', async () => {
    const { page, stack } = tab;
    const chosen = await addRun([delta('a')]);
    await addRun([delta('b')]);
    await openChat();
    await page.route('**/v1/runs/*/messages', (route) => route.abort(), { times: 1 });
    await page.getByLabel('Run to message').waitFor();
    await box().fill('Keep me');
    await box().press('Enter');
    await page.getByRole('alert').getByText('your text is kept').waitFor();
    await page.reload();
    expect(await box().inputValue()).toBe('Keep me');

    await page.route('**/v1/runs/*/messages', async (route) => {
      await page.keyboard.type('\nNext');
      await route.continue();
    });
    await page.getByLabel('Run to message').selectOption(chosen);
    await box().press('End');
    await box().press('Enter');
    await until(async () => (await box().inputValue()) === 'Next');
    const received = (await stack.api.history(chosen)).filter(({ type }) => type === 'message.received');
    expect(received.map(({ data }) => data.text)).toEqual(['Keep me']);
  });

  it('sends nothing to another run when the chosen one has ended, and drops a deleted run', async () => {
    const { page, stack } = tab;
    await page.setViewportSize({ width: 360, height: 740 });
    const chosen = await addRun([delta('a')]);
    const other = await addRun([delta('b')]);
    await openChat();
    await page.getByLabel('Run to message').selectOption(chosen);
    await stack.api.publish(chosen, [END]);
    await page.getByText(`Run ${chosen} has ended`).waitFor();
    await box().fill('For the first');
    await page.reload();
    await page.getByText(`Run ${chosen} has ended`).waitFor();
    await box().press('Enter');
    expect(await button(page, 'Send').isDisabled()).toBe(true);
    expect(tab.requests.filter((url) => url.endsWith('/messages'))).toEqual([]);

    await page.getByLabel('Run to message').selectOption(other);
    await box().press('Enter');
    await shows('a', 'b', 'For the first');
    await stack.api.request('DELETE', `/v1/runs/${chosen}`);
    await shows('b', 'For the first');
  });

  it("shows a question's numbers and keys as they were sent", async () => {
    const details = '{"10":0.1234567890123456789012,"2":1e400}';
    const id = await addRun([]);
    await tab.stack.api.publish(
      id,
      `{"type":"input.requested","data":{"request_id":"q","kind":"approval","input":${details}}}`,
    );
    await openChat();
    await tab.page
      .getByText(/10.*0\.1234567890123456789012.*2.*1e400/s)
      .first()
      .waitFor();
  });

  it('says so when the server is frozen', async () => {
    const { page, stack } = tab;
    await page.clock.install();
    await tab.open('chats');
    stack.apps.sse!.process.signal('SIGSTOP');
    try {
      await until(async () => (await page.clock.runFor(5_000), page.getByText('The server does not answer').count()));
    } finally {
      stack.apps.sse!.process.signal('SIGCONT');
    }
  });

  it('lists a chat as it begins, and renames, archives and deletes it, on a phone', async () => {
    const { page, stack } = tab;
    await page.setViewportSize({ width: 360, height: 740 });
    await tab.open('chats');
    const title = '<b>When</b> is high tide at the harbour?';
    const id = await addRun([said(title), delta('At noon.'), END]);
    await stack.api.post(`/v1/runs/${id}/feedback`, { score: 0, comment: '<i>Wrong</i> day', message_id: id });
    await page.getByRole('link', { name: title }).click();
    await page.getByLabel('Feedback').getByText('Score 0 for “At noon.”').waitFor();
    await page.getByText('<i>Wrong</i> day').waitFor();

    await page.route('**/v1/**', (route) => route.abort());
    await page.evaluate('window.stop()');
    await page.locator('.badge.reconnecting').waitFor();
    expect((await page.getByRole('heading', { name: title }).boundingBox())!.width).toBeGreaterThan(250);
    await page.unroute('**/v1/**');

    await button(page, 'Rename').press('Enter');
    await page.getByLabel('Title').fill('Tides');
    await page.keyboard.press('Enter');
    await page.getByRole('heading', { name: 'Tides' }).waitFor();
    await button(page, 'Archive').dblclick();
    await button(page, 'Unarchive').waitFor();
    await page.reload();
    await button(page, 'Unarchive').waitFor();
    await stack.api.request('PATCH', `/v1/chats/${encodeURIComponent(chat)}`, { title: 'Set elsewhere' });
    await page.getByRole('heading', { name: 'Set elsewhere' }).waitFor();
    expect(await page.getByRole('main').evaluate((main) => main.scrollWidth)).toBe(360);

    await page.getByLabel('All chats').press('Enter');
    await page.getByLabel('Show', { exact: true }).selectOption('Archived');
    await page.getByRole('link', { name: 'Set elsewhere' }).press('Enter');
    await button(page, 'Delete').press('Enter');
    await expectAccessible(page);
    await button(page, 'Delete the chat').press('Enter');
    await page.getByText('No archived chats.').waitFor();
    expect((await stack.api.get(`/v1/runs/${id}`)).status).toBe(410);
  });

  it('opens a session by its id, and loads older messages without moving the page', async () => {
    const { page } = tab;
    await addRun(
      range(1, 60).flatMap((n) => [said(`Q${n}`), delta(`A${n}`)]),
      { session: true },
      chat,
    );
    await tab.open('chats');
    await page.getByRole('link', { name: /Q1\b/ }).waitFor();
    await expectAccessible(page);
    await page.getByLabel('Chat id').fill(chat);
    await page.keyboard.press('Enter');
    const all = range(1, 60).flatMap((n) => [`Q${n}`, `A${n}`]);
    await shows(...all.slice(20));
    await page.getByText('Enter sends').waitFor();
    await button(page, 'Show older messages').focus();
    const top = async () => (await page.getByText('Q11', { exact: true }).boundingBox())!.y;
    const before = await top();
    await page.keyboard.press('Enter');
    await shows(...all);
    expect(await top()).toBeCloseTo(before, -1);
  });

  it('shows recorded answers as the API gives them, and links a run that failed without one', async () => {
    const { page, stack } = tab;
    const streams = [...recordedStreams(join(ROOT, 'test/fixtures/streams')), ...recordedStreams()];
    for (const { format, body, contentType } of streams) {
      const id = await addRun([]);
      await stack.api.publish(id, body, { 'content-type': contentType }, `?format=${format}&end=true`);
    }
    const failed = await addRun([{ type: 'run.failed', data: { error: { message: 'No quota' } } }]);
    const { body } = await stack.api.get(`/v1/chats/${encodeURIComponent(chat)}/messages?before=end`);
    expect(body.data.length).toBeGreaterThanOrEqual(8);
    await openChat();
    await until(async () => (await texts()).length === body.data.length);
    await button(page, 'Source').press('Enter');
    await shows(...body.data.map(({ text }) => text));
    await page.locator('.chat-runs summary').press('Enter');
    await page.getByRole('link', { name: `failed ${failed}` }).waitFor();
  });
});
