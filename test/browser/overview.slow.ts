import { join } from 'node:path';
import { delta } from '../support/api.js';
import { ROOT } from '../support/processes.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { API_KEY } from '../support/stack.js';
import { recordedStreams } from '../support/streams.js';
import { expectAccessible } from './accessibility.js';
import { button, openTab, statusIs } from './browser.js';
import { setUpConsole } from './console.js';

const MARKUP = '<img src=x onerror=alert(1)>';
const RECORDINGS = [...recordedStreams(join(ROOT, 'test/fixtures/streams')), ...recordedStreams()];

const tab = setUpConsole({
  apps: ['sse', 'persister', 'webhook-dispatcher'],
  env: { RUNFEED_PRICES: '{"small":{"input":2,"cached_input":0.5,"output":10}}' },
});

const panel = (name) => tab.page.getByRole('region', { name, exact: true });
const metric = (name) => tab.page.locator('dl > div', { has: tab.page.getByText(name, { exact: true }) }).locator('dd');
const listed = async () => (await tab.page.locator('.item .name').allTextContents()).sort().join();
const rowsOf = (name) =>
  panel(name)
    .locator('tbody tr')
    .evaluateAll((rows) => rows.map((row) => [...row.children].map((cell) => cell.textContent)));
const hasFocus = (target) => target.evaluate((element) => element === element.ownerDocument.activeElement);

async function tabTo(target) {
  await target.waitFor();
  for (let presses = 0; presses < 40; presses++) {
    if (await hasFocus(target)) return;
    await tab.page.keyboard.press('Tab');
  }
  throw new Error(`Tab does not reach ${target}.`);
}

/** A run of 2 seconds, whose first token comes after 300 ms. */
async function publishRun(id, team, tool, ending) {
  const start = Date.now() - 2_000;
  const usage = { input_tokens: 1_000, cached_input_tokens: 400, output_tokens: 50 };
  const error = { code: `${tool}_broke`, message: 'It broke.' };
  await tab.stack.api.post('/v1/runs', { run_id: id, labels: { team } });
  await tab.stack.api.publish(id, [
    { type: 'run.started', timestamp: start },
    delta('Hi', { timestamp: start + 300 }),
    { type: 'tool.started', data: { tool_call_id: 't', name: tool } },
    { type: ending === 'failed' ? 'tool.failed' : 'tool.completed', data: { tool_call_id: 't', name: tool } },
    { type: 'llm.generation', data: { model: 'small', usage } },
    { type: `run.${ending}`, timestamp: start + 2_000, data: ending === 'failed' ? { error } : {} },
  ]);
}

describe('with no runs', () => {
  it('signs in, and reaches every section, by keyboard', async () => {
    const { page, stack } = tab;
    await page.goto(stack.url);
    await tabTo(page.getByLabel('API key'));
    await page.keyboard.type('wrong\n');
    await page.getByRole('alert').waitFor();
    await expectAccessible(page);
    await page.keyboard.press('ControlOrMeta+A');
    await page.keyboard.type(`${API_KEY}\n`);
    await page.getByText('Watch your first run').waitFor();
    await expectAccessible(page);

    await page.setViewportSize({ width: 360, height: 740 });
    for (const link of await page.getByRole('navigation').getByRole('link').all()) {
      await tabTo(link);
      await page.keyboard.press('Enter');
      await until(async () => (await page.title()) === `${await link.textContent()} · Runfeed`);
    }
    expect(await page.getByRole('navigation').evaluate((nav) => nav.scrollWidth - nav.clientWidth)).toBe(0);
    await tabTo(button(page, 'Sign out'));
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
  });

  it('has enough contrast for every status on every background', async () => {
    await tab.open('runs');
    await tab.page.getByRole('main').evaluate((main) => {
      const create = (tag, properties) => Object.assign(main.ownerDocument.createElement(tag), properties);
      const looks = ['running', 'completed', 'failed', 'paused', 'cancelled'].map((status) => `badge ${status}`);
      for (const background of ['page', 'panel', 'hover', 'chosen']) {
        const line = create('p', {});
        line.style.background = `var(--${background})`;
        line.append(...[...looks, 'muted'].map((look) => create('span', { className: look, textContent: look })));
        main.prepend(line);
      }
    });
    await expectAccessible(tab.page);
  });

  it('says that the period is empty, and what is wrong with a label', async () => {
    await tab.open('overview');
    await tab.page.getByText('No runs started in this period').waitFor();
    expect(await metric('Pending').first().textContent()).toBe('0');
    await expectAccessible(tab.page);
    await tab.page.getByLabel('Labels').fill('team');
    await tab.page.keyboard.press('Enter');
    expect(await tab.page.getByRole('alert').textContent()).toContain('label');
  });

  it('keeps a label whole when only the period changes', async () => {
    await tab.open('overview?label=task:Fix+issue:42');
    await tab.page.getByLabel('Period').selectOption('Last 7 days');
    await tab.page.waitForURL(/period=7d&label=task%3AFix\+issue%3A42$/);
  });
});

describe('with runs', () => {
  let recorded;
  const outputOf = (usages) => usages.reduce((total, usage) => total + (usage?.output_tokens ?? 0), 0);
  const recordedOutput = () => outputOf(recorded.map(({ usage }) => usage));

  beforeAll(async () => {
    const { api } = tab.stack;
    await publishRun('good', 'north pole', 'search', 'completed');
    await publishRun('bad-1', 'north pole', 'search', 'failed');
    await publishRun('bad-2', 'north pole', 'search', 'failed');
    await publishRun('bad-3', 'north pole', MARKUP, 'failed');
    await publishRun('elsewhere', 'south', 'fetch', 'failed');
    for (const [at, { format, body, contentType }] of RECORDINGS.entries()) {
      await api.post('/v1/runs', { run_id: `recorded-${at}`, labels: { source: 'recording' } });
      await api.publish(`recorded-${at}`, body, { 'content-type': contentType }, `?format=${format}`);
    }
    recorded = await Promise.all(RECORDINGS.map((_, at) => api.run(`recorded-${at}`)));
    await until(async () => {
      const { runs, models } = (await api.get('/v1/stats')).body;
      const ended = 5 + recorded.filter(({ status }) => status !== 'running').length;
      return runs.total - runs.running === ended && outputOf(models) === 5 * 50 + recordedOutput();
    });
  });

  it('shows the metrics of a period and a label, which the URL keeps', async () => {
    const { page } = tab;
    await tab.open('overview');
    await page.getByLabel('Period').selectOption('Last 7 days');
    await page.getByLabel('Labels').fill('team:north pole');
    await page.keyboard.press('Enter');
    await page.waitForURL(/#\/overview\?period=7d&label=team%3Anorth\+pole$/);
    await page.reload();
    await metric('Runs').first().waitFor();
    expect(await page.getByLabel('Period').inputValue()).toBe('7d');
    expect(await metric('Failure rate').allTextContents()).toEqual(['75%', '3 failed runs']);
    expect(await metric('Tokens').allTextContents()).toEqual(['4.2K', '4K in, 200 out']);
    expect(await metric('Duration, p50').allTextContents()).toEqual(['2.0 s', 'p95 2.0 s']);
    expect(await metric('First token, p50').first().textContent()).toMatch(/^(29|30)\d ms$/);
    expect(await rowsOf('Tokens by model')).toEqual([['small', '4', '4,000', '1,600', '200']]);
    expect(await rowsOf('Tools that fail most')).toEqual([
      ['search', '2', '3', '66.7%'],
      [MARKUP, '1', '1', '100%'],
    ]);

    await page.getByLabel('Period').selectOption('custom');
    await page.getByLabel('From', { exact: true }).fill('2020-01-01T00:00');
    await page.getByLabel('To', { exact: true }).fill('2020-01-02T00:00');
    await button(page, 'Apply').click();
    await page.getByText('No runs started in this period with these labels').waitFor();
  });

  it("shows costs by model and by a label, a missing price as unknown, and feedback's mean", async () => {
    const { page, stack } = tab;
    await stack.api.post('/v1/runs/good/feedback', { score: 1 });
    await stack.api.post('/v1/runs/bad-1/feedback', { score: 0.5 });
    await tab.open('overview?label=team:north+pole');
    await metric('Feedback, mean').getByText('0.75').waitFor();
    expect(await rowsOf('Cost by model')).toEqual([['small', '4', '$0.0076']]);

    await stack.api.post('/v1/runs', { run_id: 'unpriced', labels: { team: 'west' } });
    await stack.api.publish('unpriced', { type: 'llm.generation', data: { model: 'own', usage: { input_tokens: 9 } } });
    await until(async () => (await stack.api.get('/v1/stats?label=team:west')).body.models.length === 1);
    await page.getByLabel('Labels').fill('');
    await page.getByRole('searchbox', { name: 'Cost by label' }).fill('team');
    await page.keyboard.press('Enter');
    await panel('Cost by team').waitFor();
    expect(await rowsOf('Cost by team')).toEqual(
      expect.arrayContaining([
        ['north pole', '4', '0.75', '$0.0076'],
        ['west', '1', '–', 'unknown'],
      ]),
    );
    expect(await metric('Cost').allTextContents()).toEqual(['unknown', expect.stringMatching(/^At least \$/)]);
    await panel('Cost by team').getByRole('link', { name: 'south' }).click();
    await until(async () => (await listed()) === 'elsewhere');
  });

  it('leads to the failed runs, which the keyboard moves through', async () => {
    const { page } = tab;
    await tab.open('overview?label=team:north+pole');
    await tabTo(page.getByRole('link', { name: '3 failed runs' }));
    await page.keyboard.press('Enter');
    await until(async () => (await listed()) === 'bad-1,bad-2,bad-3');
    expect(await hasFocus(page.getByRole('main'))).toBe(true);
    await page.locator('.item').first().focus();
    for (const key of ['End', 'ArrowUp', 'Enter']) await page.keyboard.press(key);
    await statusIs(page, 'failed');
    expect(await page.title()).toBe('bad-2 · Runfeed');
    await page.keyboard.press('ArrowRight');
    expect(await hasFocus(page.getByRole('main'))).toBe(true);
    await page.reload();
    await until(async () => (await listed()) === 'bad-1,bad-2,bad-3');
    await expectAccessible(page);
  });

  it("gives a chart's values to the keyboard, to the pointer and as a table", async () => {
    const { page } = tab;
    await tab.open('overview?label=team:south');
    const chart = panel('Runs by outcome').getByRole('slider');
    const readout = chart.locator('.readout');
    await tabTo(chart);
    await page.keyboard.press('Home');
    await readout.getByText('Failed 0').waitFor();
    await page.keyboard.press('End');
    // A new interval may have begun since the run.
    if (!(await chart.getAttribute('aria-valuetext'))!.includes('Failed 1')) await page.keyboard.press('ArrowLeft');
    await readout.getByText('Failed 1').waitFor();
    await page.keyboard.press('Enter');
    await until(async () => (await listed()) === 'elsewhere');

    await page.goBack();
    await chart.locator('> svg .fill.failed').hover();
    await readout.getByText('Failed 1').waitFor();
    await panel('Runs by outcome').getByRole('button', { name: 'Table' }).press('Enter');
    await panel('Runs by outcome').getByRole('table').waitFor();
    const counts = (await rowsOf('Runs by outcome')).map(([, ...values]) => values.join());
    expect(counts.filter((row) => row !== '0,0,0,0')).toEqual(['1,0,0,0']);
    await expectAccessible(page);
  });

  it.each([
    ['Tools that fail most', 'search', 'bad-1,bad-2,good'],
    ['Tokens by model', 'small', 'bad-1,bad-2,bad-3,good'],
    ['Errors', 'search_broke', 'bad-1,bad-2'],
  ])('leads from a row of "%s" to its runs', async (title, name, runs) => {
    await tab.open('overview?label=team:north+pole');
    await panel(title).getByRole('link', { name, exact: true }).click();
    await until(async () => (await listed()) === runs);
  });

  it('leads from a tap beside a thin bar to its runs', async () => {
    const phone = { viewport: { width: 360, height: 740 }, hasTouch: true };
    const { page } = await openTab(tab.page.context().browser()!, phone);
    await page.goto(`${tab.stack.url}/#key=${API_KEY}`);
    await page.goto(`${tab.stack.url}/#/overview?period=7d&label=team:south`);
    const bar = page.locator('.plot > svg .fill.failed');
    await bar.scrollIntoViewIfNeeded();
    const { x, y, height } = (await bar.boundingBox())!;
    await page.touchscreen.tap(x - 8, y + height / 2);
    await page.locator('.item', { hasText: 'elsewhere' }).waitFor();
    await page.close();
  });

  it('names the first bar by where the period starts, and says what is wrong with a period', async () => {
    const { page } = tab;
    const since = new Date(Date.now() - 86_400_000);
    since.setHours(17, 55, 0, 0);
    since.setDate(since.getDate() - 1);
    await tab.open(`overview?since=${since.toISOString()}`);
    await panel('Runs by outcome').getByRole('button', { name: 'Table' }).click();
    await panel('Runs by outcome').getByRole('table').waitFor();
    expect((await rowsOf('Runs by outcome')).at(-1)![0]).toContain('17:55');
    for (const [to, cause] of [
      ['2020-01-01T00:00', '“To” must be later than “From”.'],
      ['20200-01-01T00:00', '“To” must be a date with a year of four digits.'],
    ]) {
      await page.getByLabel('To', { exact: true }).fill(to);
      await button(page, 'Apply').click();
      await page.getByRole('alert').getByText(cause).waitFor();
    }
  });

  it("adds up the recordings' tokens, on a phone", async () => {
    const { page } = tab;
    await page.setViewportSize({ width: 360, height: 740 });
    await tab.open('overview?label=source:recording');
    await panel('Tokens by model').waitFor();
    for (const all of await button(page, /^All \d+$/).all()) await all.click();
    const shown = (await rowsOf('Tokens by model')).map((row) => Number(row.at(-1)!.replaceAll(',', '')));
    expect(shown.reduce((total, tokens) => total + tokens)).toBe(recordedOutput());
    expect(await page.getByRole('main').evaluate((main) => main.scrollWidth)).toBe(360);
    await expectAccessible(page);
  });

  it('counts what a webhook endpoint has not taken, and leads to it', async () => {
    const { page, stack } = tab;
    const receiver = await Receiver.start(() => 503);
    try {
      await receiver.register(stack.api, { types: ['custom:paid'] });
      await stack.api.publish('unsent', { type: 'custom:paid' });
      await until(async () => (await stack.api.get('/v1/stats')).body.webhooks.pending === 1);
      await tab.open('overview');
      expect(await metric('Pending').first().textContent()).toBe('1');
      expect(await metric('Longest wait').first().textContent()).toMatch(/^\d/);
      await page.getByRole('link', { name: 'Open webhooks' }).press('Enter');
      await page.locator('.item', { hasText: '127.0.0.1' }).waitFor();
    } finally {
      await receiver.close();
    }
  });
});
