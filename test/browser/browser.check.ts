import type { Page } from 'playwright-core';
import { connect, type Feed } from '#libs/emitter';
import { delta, newRunId, range, runPath } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { API_KEY, type Stack } from '../support/stack.js';
import { button, shownText, statusIs, textBegins } from './browser.js';
import { setUpConsole } from './console.js';

const WORDS = range(1, 400).map((n) => `wörd ${n} 🌊${n % 40 ? ' ' : '\n'}`);
const END = { type: 'run.completed' };

let stack: Stack;
let feed: Feed;
let page: Page;
let faults: string[];
let requests: string[];
let id: string;

// Declared first, so that the feed closes before the stack stops.
afterAll(() => feed?.close({ timeout: 5_000 }));

const tab = setUpConsole({ apps: ['sse', 'persister', 'webhook-dispatcher'] });

beforeAll(async () => {
  stack = tab.stack;
  feed = await connect({ url: stack.url, apiKey: API_KEY });
});

beforeEach(() => {
  ({ page, faults, requests } = tab);
  id = newRunId();
});

const openConsole = (route = `runs/${encodeURIComponent(id)}`) => tab.open(route);

async function showSource() {
  await button(page, 'Source').click();
  await page.locator('.text .block').first().waitFor();
}

describe('the console', () => {
  it('starts the demo from its empty state, and an approval reaches the agent', async () => {
    await openConsole('runs');
    await button(page, 'Start one that asks for approval').click();
    await button(page, 'Approve').click();
    await statusIs(page, 'completed');
    expect(await shownText(page)).toContain('There are 78,498 primes');
    await page.getByRole('option', { name: /count_primes/ }).click();
    expect(await page.getByLabel('Selection').textContent()).toContain('largest: 999983');
  });

  it("shows a run's tool calls and tokens, and a message's blocks under one heading", async () => {
    const usage = { input_tokens: 351, cached_input_tokens: 320, output_tokens: 113 };
    await stack.api.publish(id, [
      { type: 'reasoning.delta', data: { text: 'Hm' }, context: { message_id: 'm', block_id: '0' } },
      { type: 'text.delta', data: { text: 'Hi' }, context: { message_id: 'm', block_id: '1' } },
      { type: 'tool.started', data: { name: 'search' } },
      { type: 'llm.generation', data: { usage } },
      END,
    ]);
    await openConsole();
    await statusIs(page, 'completed');
    expect(await page.locator('.run .facts span').allTextContents()).toContain('1 tool call');
    expect((await page.locator('.run-metrics dd').allTextContents()).slice(2, 4)).toEqual(['351 (320 cached)', '113']);
    expect(await page.locator('.message h3').allTextContents()).toEqual(['assistant']);
  });

  it('refuses a wrong key and takes the right one, as the demo route does', async () => {
    expect((await stack.api.as(undefined).post('/v1/demo')).status).toBe(401);
    expect((await stack.api.post('/v1/demo', { approval: 'yes' })).status).toBe(400);
    await page.goto(`${stack.url}/#key=stale`);
    await page.getByRole('alert').waitFor();
    await page.getByLabel('API key').fill(API_KEY);
    await page.keyboard.press('Enter');
    await button(page, 'Sign out').click();
    await page.reload();
    await page.getByLabel('API key').waitFor();
  });

  it('fails a demo that a stopping server leaves behind', async () => {
    await openConsole(`runs/${(await stack.api.post('/v1/demo', { approval: true })).body.run_id}`);
    await button(page, 'Approve').waitFor();
    expect((await stack.sse.process.stop()).code).toBe(0);
    await stack.sse.restart();
    await statusIs(page, 'failed');
    expect(await page.getByLabel('Output').textContent()).toContain('feed_closed');
  });

  it('follows the system theme, and remembers a switch', async () => {
    const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
    await page.emulateMedia({ colorScheme: 'dark' });
    await openConsole();
    expect(await background()).toBe('rgb(18, 20, 24)');
    await button(page, 'Switch between light and dark').press('Enter');
    await page.reload();
    expect(await background()).toBe('rgb(255, 255, 255)');
  });

  it('shows exactly the text after a reload in mid-answer', async () => {
    await openConsole();
    await feed.run({ id }, async (run) => {
      WORDS.slice(0, 150).forEach((word) => run.text(word));
      await textBegins(page, WORDS.slice(0, 150).join(''));
      const reloading = page.reload();
      for (const word of WORDS.slice(150, 300)) {
        run.text(word);
        await run.flush();
      }
      await reloading;
      await textBegins(page, WORDS.slice(0, 300).join(''));
      WORDS.slice(300).forEach((word) => run.text(word));
    });
    await statusIs(page, 'completed');
    await showSource();
    expect(await shownText(page)).toBe(WORDS.join(''));
  });

  it('shows exactly the text after the server is killed in mid-answer', async () => {
    await openConsole();
    await feed.run({ id }, async (run) => {
      WORDS.slice(0, 150).forEach((word) => run.text(word));
      await textBegins(page, WORDS.slice(0, 150).join(''));
      stack.sse.process.signal('SIGKILL');
      WORDS.slice(150, 300).forEach((word) => run.text(word));
      try {
        await statusIs(page, 'reconnecting');
      } finally {
        await stack.sse.restart();
      }
      WORDS.slice(300).forEach((word) => run.text(word));
    });
    await statusIs(page, 'completed');
    await showSource();
    expect(await shownText(page)).toBe(WORDS.join(''));
  });

  it('takes approvals, answers and a cancel to the agent, on a phone', async () => {
    await page.setViewportSize({ width: 360, height: 740 });
    id = `a/b ü?#${id}`;
    await openConsole();
    const run = feed.start({ id });
    const asked = async (answer: Promise<unknown>, act: () => Promise<void>) => {
      const [value] = await Promise.all([answer, act()]);
      await page.getByLabel('Question').waitFor({ state: 'detached' });
      return value;
    };
    expect(await asked(run.approve('Go?'), () => button(page, 'Approve').click())).toBe(true);
    expect(await asked(run.approve('Go on?'), () => button(page, 'Deny').click())).toBe(false);
    const city = run.ask({ prompt: 'Where?', choices: ['Oslo', 'Lima'] });
    expect(await asked(city, () => button(page, 'Lima').click())).toBe('Lima');
    const type = async () => {
      await page.getByLabel('Answer').fill('Tomorrow');
      await page.keyboard.press('Enter');
    };
    expect(await asked(run.ask({ prompt: 'When?' }), type)).toBe('Tomorrow');
    expect(await page.evaluate(`document.querySelector('main').scrollWidth`)).toBe(360);

    page.once('dialog', (dialog) => dialog.accept());
    await button(page, 'Cancel run').click();
    await until(() => run.signal.aborted);
    await statusIs(page, 'cancelled');
  });

  it('shows markup as text, and survives data of the wrong shape', async () => {
    const markup = '<img src=x onerror="document.title=1"><script>document.title=1</script><b style="color:red">b</b>';
    await stack.api.publish(id, [
      { type: 'run.started', data: { input: markup } },
      delta(markup),
      { type: 'tool.started', data: { name: markup, arguments: markup } },
      { type: 'file.created', data: { name: markup, url: 'javascript:document.title=1', size: {} } },
      { type: 'progress', data: { progress: 'half', message: { type: 'b', props: {} } } },
      { type: 'message.completed', data: { content: [null, 7] } },
      { type: 'step.started', data: null },
      { type: 'input.requested', data: { request_id: 'q', prompt: markup, choices: [markup, {}] } },
    ]);
    await openConsole();
    await button(page, markup).waitFor();
    expect(await shownText(page)).toBe(markup);
    await page.getByRole('option', { name: markup }).click();
    await button(page, /^Events/).click();
    await page.getByRole('option', { name: 'text.delta' }).click();
    expect(await page.getByLabel('Selection').textContent()).toContain(JSON.stringify(markup));
    expect(await page.locator('main :is(img, script, b), .output a').count()).toBe(0);
    expect(faults).toEqual([]);

    // The policy is in force, and a violation would have been seen.
    await page.evaluate(`document.body.setAttribute('style', 'color: red')`);
    await until(() => faults.length > 0);
    expect(faults.splice(0)).toEqual(['CSP: style-src-attr']);
  });

  it('lists runs as they appear, by label and status', async () => {
    await openConsole('runs');
    await page.getByLabel('Words, run id or label').fill('team:list');
    for (const name of ['list-a', 'list-b'])
      await stack.api.post('/v1/runs', { run_id: name, labels: { team: 'list' } });
    await stack.api.publish('list-b', END);
    const listed = async () => (await page.locator('.item .name').allTextContents()).sort().join();
    await until(async () => (await listed()) === 'list-a,list-b');
    await page.getByLabel('Status').selectOption('completed');
    await until(async () => (await listed()) === 'list-b');
  });

  it('adds a webhook endpoint, lists its attempts and replays one', async () => {
    const receiver = await Receiver.start();
    try {
      await openConsole('webhooks');
      await page.getByLabel('URL').fill(receiver.url);
      await page.getByLabel('Event types').fill('custom:paid');
      await button(page, 'Add endpoint').click();
      receiver.secret = (await page.getByText(/^whsec_/).textContent())!;
      await stack.api.publish(id, { type: 'custom:paid' });
      await page.getByRole('row', { name: /204.*custom:paid/ }).waitFor();
      await button(page, 'Replay').click();
      await until(() => receiver.arrivals.length === 2);
      expect(receiver.arrivals.map(({ verified, event }) => verified && event.run_id)).toEqual([id, id]);
      await button(page, 'Pause').click();
      await statusIs(page, 'paused');
    } finally {
      await receiver.close();
    }
  });
});

describe('any page', () => {
  it('reads a run with a plain EventSource, which stops after the ending', async () => {
    const token = await stack.api.token({ run_id: id });
    await page.goto(stack.url);
    await page.evaluate(`
      window.seen = [];
      window.source = new EventSource('${runPath(id)}/stream?token=${token}');
      source.onmessage = ({ data }) => seen.push(JSON.parse(data).data.text ?? 'end');
      new Promise((resolve) => (source.onopen = () => resolve()));
    `);
    await stack.api.publish(id, [delta('a'), delta('b'), END]);
    await until(() => page.evaluate('source.readyState === EventSource.CLOSED'));
    expect(await page.evaluate('seen')).toEqual(['a', 'b', 'end']);
  });

  it('watches 8 runs over one connection', async () => {
    const ids = range(1, 8).map(newRunId);
    await page.goto(stack.url);
    await page.evaluate(`import('/client.js').then(({ createClient }) => {
      const client = createClient({ apiKey: '${API_KEY}' });
      window.stores = ${JSON.stringify(ids)}.map((id) => client.store(id));
      stores.forEach((store) => store.subscribe(() => {}));
    })`);
    const texts = () => page.evaluate<string[]>('stores.map((store) => store.getSnapshot().text)');
    await Promise.all(ids.map((id) => stack.api.publish(id, delta(id))));
    await until(async () => (await texts()).every(Boolean));
    await Promise.all(ids.map((id) => stack.api.publish(id, [delta('!'), END])));
    await until(() => page.evaluate(`stores.every((store) => store.getSnapshot().status === 'completed')`));
    expect(await texts()).toEqual(ids.map((id) => `${id}!`));
    expect(requests.filter((url) => url.includes('/v1/'))).toHaveLength(1);
  });
});
