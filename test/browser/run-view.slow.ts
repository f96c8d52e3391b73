import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { delta, newRunId, range, runPath } from '../support/api.js';
import { FOREIGN_RUNS } from '../support/foreign-runs.js';
import { FRONT_END_RUNS } from '../support/front-end-runs.js';
import { ROOT, runCli } from '../support/processes.js';
import { API_KEY } from '../support/stack.js';
import { recordedStreams } from '../support/streams.js';
import { expectAccessible } from './accessibility.js';
import { button, shownText, statusIs } from './browser.js';
import { setUpConsole } from './console.js';

const END = { type: 'run.completed' };
const tab = setUpConsole();
const folder = mkdtempSync(join(tmpdir(), 'runfeed-downloads-'));
afterAll(() => rmSync(folder, { recursive: true }));

const texts = (selector: string) => tab.page.locator(selector).allTextContents();
const ndjson = (records: unknown[]) => records.map((record) => JSON.stringify(record)).join('\n');

async function publish(body: string, query = '', id = newRunId()) {
  const headers = { 'content-type': 'application/x-ndjson' };
  const response = await tab.stack.api.fetch(`${runPath(id)}/events?${query}`, { method: 'POST', headers, body });
  expect([response.status, await response.text()]).toEqual([200, expect.any(String)]);
  return id;
}

describe("a run's view", () => {
  it('shows attempts and what a run waits for, and lists the runs that wait for a person', async () => {
    const { page, stack } = tab;
    const id = newRunId();
    const resume = () => stack.api.post(`${runPath(id)}/resume`, { options: { retry_window: 600 } });
    await publish(ndjson([delta('Another run')]));
    await resume();
    await stack.api.publish(id, [
      delta('Well: '),
      { type: 'checkpoint', data: { name: 'saved' } },
      { type: 'step.started', data: { name: 'plan' } },
      delta('wrong'),
      { type: 'run.attempt_failed', data: { error: { message: 'The <b>model</b> is down' } } },
    ]);
    await tab.open(`runs/${id}`);
    await page.locator('.heading .badge', { hasText: 'waiting for a retry' }).waitFor();
    expect((await texts('.heading')).join()).toMatch(/Attempt 1 failed at .*: The <b>model<\/b> is down/);

    await resume();
    const expires_at = new Date(Date.now() + 60_000).toISOString();
    await stack.api.publish(id, [
      delta('right'),
      { type: 'input.requested', data: { request_id: 'q', kind: 'approval', prompt: 'Refund 92?', expires_at } },
      { type: 'run.suspended' },
    ]);
    await page.getByText(/Attempt 2 suspended/).waitFor();
    expect(await texts('.markdown p')).toEqual(['Well: right']);
    await page.getByLabel('Status').selectOption('waiting for a person');
    await page.locator('.item:only-child', { hasText: id }).getByText('waiting for a person').waitFor();
    await expectAccessible(page);

    await button(page, 'Approve').click();
    await page.locator('.heading .badge', { hasText: 'waiting for a retry' }).waitFor();
    await page.getByText('No runs match.').waitFor();
    const env = { RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY };
    const { stdout } = await runCli(['runs', '--waiting', 'retry'], { env });
    expect(stdout.trim().split('\n').slice(1)).toEqual([expect.stringMatching(`^${id} +waiting for retry`)]);
  });

  it('renders Markdown while it streams, and switches to the source', async () => {
    const { page, stack } = tab;
    const pieces = [
      '## Plan\n\nR&amp;D is **ve',
      'ry** slow.\n\n| Name | Ag',
      'e |\n|---|--:|\n| Ada | 36 |\n\n```py\nif a < b:',
      ' pass\n```\n\n3. [x] done\n4. [ ] open',
    ];
    const id = await publish(ndjson([delta(pieces[0])]));
    await tab.open(`runs/${id}`);
    await page.locator('.markdown strong', { hasText: 've' }).waitFor();
    await stack.api.publish(id, delta(pieces[1]));
    await page.getByRole('columnheader', { name: 'Ag' }).waitFor();
    await stack.api.publish(id, delta(pieces[2]));
    await page.locator('.markdown pre', { hasText: 'if a < b:' }).waitFor();
    await stack.api.publish(id, [delta(pieces[3]), END]);
    await statusIs(page, 'completed');
    expect(await texts('.markdown :is(h4, p, th, td, pre, ol[start="3"] li)')).toEqual([
      'Plan',
      'R&D is very slow.',
      'Name',
      'Age',
      'Ada',
      '36',
      'if a < b: pass',
      'done',
      'open',
    ]);
    await expectAccessible(page);
    await button(page, 'Source').press('Enter');
    await page.locator('.markdown').waitFor({ state: 'detached' });
    expect(await shownText(page)).toBe(pieces.join(''));
  });

  it("joins a message's blocks, unless a tool call came between them", async () => {
    const block = (block_id: string, text: string) => delta(text, { context: { message_id: 'm', block_id } });
    const tool = { type: 'tool.started', data: { name: 'search' } };
    const events = [block('0', 'Searching.'), tool, block('1', '- **Cited '), block('2', 'words**\n- More'), END];
    await tab.open(`runs/${await publish(ndjson(events))}`);
    await statusIs(tab.page, 'completed');
    expect(await texts('.markdown :is(p, li)')).toEqual(['Searching.', 'Cited words', 'More']);
  });

  it('makes no HTML, loads no image, and links only to http and https', async () => {
    const { page, stack, requests } = tab;
    const text = [
      '<img src=/pixel> <b>b</b> &lt;i&gt;',
      `![chart](${stack.url}/pixel) ![](data:image/png;base64,AA==)`,
      '[a](javascript:void(0)) [b](&#106;avascript:void(0)) [c](/v1/runs) [d](//a.example) [e](mailto:a@a.example) <ftp://a.example> a@a.example [f][ref]',
      '[ok](https://a.example/?a=1&amp;b=2) http://b.example',
      '[ref]: file:///notes',
      `${'>'.repeat(9_000)} deep`,
    ].join('\n\n');
    await tab.open(`runs/${await publish(ndjson([delta(text), END]))}`);
    await statusIs(page, 'completed');
    const links = await page.locator('.output a').evaluateAll((all) => all.map((link) => link.getAttribute('href')));
    expect(links).toEqual([`${stack.url}/pixel`, 'https://a.example/?a=1&b=2', 'http://b.example']);
    expect(await shownText(page)).toMatch(/^<img src=\/pixel> <b>b<\/b> <i>\[Image: chart\].*deep$/s);
    expect(await page.locator('.output :is(img, b, i)').count()).toBe(0);
    expect(requests.filter((url) => url.includes('pixel'))).toEqual([]);
  });

  it('shows the duration, time to first token, tokens, cost and models', async () => {
    const at = (ms: number) => ({ timestamp: new Date(Date.UTC(2026, 0, 1) + ms).toISOString() });
    const call = (model: string) => ({
      type: 'llm.generation',
      data: { model, usage: { input_tokens: 600, output_tokens: 20, reasoning_tokens: 5 } },
    });
    const events = [
      { type: 'run.started', ...at(0) },
      delta('', at(100)),
      { type: 'reasoning.delta', data: { text: 'Hm' }, ...at(420) },
      delta('Hi', at(900)),
      ...['small', 'large', 'small'].map(call),
      { ...END, ...at(2_500) },
    ];
    const id = await publish(ndjson(events));
    await tab.open(`runs/${id}`);
    await statusIs(tab.page, 'completed');
    await tab.page.locator('.run-metrics').getByText('unknown').waitFor();
    const shown = ['2.5 s', '420 ms', '1,800', '60 (15 reasoning)', 'unknown', 'small, large'];
    expect(await texts('.run-metrics dd')).toEqual(shown);
  });

  it("folds a tool's JSON by keyboard, with exact integers and only part of a huge value", async () => {
    const { page } = tab;
    const result = { rows: range(1, 100_000).map((n) => ({ n })), log: 'x'.repeat(2_000_000) };
    const started = '{"type":"tool.started","data":{"name":"query","arguments":{"where":{"id":12345678901234567891}}}}';
    await tab.open(
      `runs/${await publish(`${started}\n${ndjson([{ type: 'tool.completed', data: { name: 'query', result } }, END])}`)}`,
    );
    await statusIs(page, 'completed');
    await page.getByRole('listbox').press('Home');
    await page.getByText('id: 12345678901234567891').waitFor();
    await button(page, 'where: {1 key}').press('Enter');
    await page.getByText('12345678901234567891').waitFor({ state: 'detached' });
    await expectAccessible(page);
    await button(page, 'rows: [100,000 items]').press('Space');
    await button(page, 'Show more (99,900 left)').press('Enter');
    await button(page, '599: {1 key}').press('Enter');
    await page.getByText('n: 600').waitFor();
    expect((await texts('.selection')).join('').length).toBeLessThan(20_000);
  });

  it('keeps the page small on a run of 50,000 events, and reaches each by keyboard', async () => {
    const { page, stack } = tab;
    const id = newRunId();
    const events = range(1, 5_000).flatMap((n) => [
      { type: 'tool.started', data: { tool_call_id: `t${n}`, name: `tool_${n}` } },
      ...range(1, 8).map((part) => delta(`${n}.${part} `)),
      { type: 'tool.completed', data: { tool_call_id: `t${n}` } },
    ]);
    await tab.open(`runs/${id}`);
    for (let at = 0; at < events.length; at += 5_000) await stack.api.publish(id, events.slice(at, at + 5_000));
    await stack.api.publish(id, END);
    await statusIs(page, 'completed');
    const lastTexts = events.slice(-400).map(({ data }) => ('text' in data ? data.text : ''));
    expect((await texts('.message .text')).join(' ').split(/\s+/).filter(Boolean)).toEqual(
      lastTexts.join('').trim().split(' '),
    );
    await button(page, 'Show earlier (4,960)').waitFor();

    const selected = page.getByRole('listbox').getByRole('option', { selected: true });
    await page.getByRole('listbox').press('End');
    await selected.filter({ hasText: 'tool_5000' }).waitFor();
    expect(await page.locator('main *').count()).toBeLessThan(600);
    await button(page, /^Events/).press('Enter');
    await page.getByRole('listbox').press('End');
    await selected.filter({ hasText: '50001run.completed' }).waitFor();
    await page.keyboard.press('Home');
    await selected.filter({ hasText: /^1tool.started/ }).waitFor();
    expect(await page.locator('main *').count()).toBeLessThan(600);
  });
});

describe('a downloaded run', () => {
  async function download(id: string) {
    const { page, stack } = tab;
    await page.goto(`${stack.url}/#/runs/${encodeURIComponent(id)}`);
    await page.getByRole('heading', { name: id }).waitFor();
    // Chromium drops a page's eleventh download within a second.
    await page.waitForTimeout(110);
    const [file] = await Promise.all([page.waitForEvent('download'), button(page, 'Download').press('Enter')]);
    const path = join(folder, file.suggestedFilename());
    await file.saveAs(path);
    return path;
  }

  /** Every event as the server writes it, and what it makes of them. */
  async function contents(id: string) {
    const { api } = tab.stack;
    const { status, text, tools, usage, output, error, last_sequence } = await api.run(id);
    let events = '';
    for (let after = 0; after !== null;) {
      const page = await api.get(`${runPath(id)}/events?coalesce=0&after=${after}`);
      events += page.text.replaceAll(`"run_id":${JSON.stringify(id)},"timestamp"`, '"timestamp"');
      after = page.body.next_after;
    }
    return { status, text, tools, usage, output, error, last_sequence, events };
  }

  it('is taken back by `runfeed publish` with nothing changed', async () => {
    const awkward = String.raw`{"2":"\u0000\ud800${'\u2028'}\n","1":12345678901234567891,"10":1e400,"__proto__":0.12345678901234567890123}`;
    const id = `-a/b ü ${newRunId()}`;
    const lines = [
      // Types that other systems use too.
      ...['token', 'complete', 'message_start', 'error', 'RUN_FINISHED', 'ping'].map(
        (type) => `{"type":"${type}","data":{},"7":1,"content":"x"}`,
      ),
      `{"type":"tool.started","data":{"name":"a","arguments":${awkward}}}`,
      `{"type":"checkpoint","data":${awkward},"name":"b","ts":1}`,
      ndjson([
        { type: 'step.started' },
        delta('Wrong'),
        { type: 'step.retracted' },
        ...range(1, 2_500).map((n) => delta(`${n} \ud83c`)),
      ]),
      ndjson([{ type: 'input.requested', data: { request_id: 'q', kind: 'approval' } }]),
    ];
    await publish(lines.join('\n'), 'format=native', id);
    await tab.stack.api.post(`${runPath(id)}/inputs/q`, { value: true });
    await tab.stack.api.post(`${runPath(id)}/messages`, { text: 'Stop' });
    await tab.stack.api.post(`${runPath(id)}/cancel`, { reason: 'Enough' });
    await tab.open('runs');
    const path = await download(id);
    expect(path).toMatch(/\/_a_b_ü_run_[\w-]+\.ndjson$/);

    const copy = newRunId();
    const env = { RUNFEED_URL: tab.stack.url, RUNFEED_API_KEY: API_KEY };
    expect(await runCli(['publish', copy, path], { env })).toMatchObject({ code: 0 });
    const original = await contents(id);
    expect(original).toMatchObject({ status: 'cancelled', last_sequence: 2_515 });
    expect(await contents(copy)).toEqual(original);
  });

  it('is the same run again, whatever format it came in', async () => {
    const own = recordedStreams(join(ROOT, 'test/fixtures/streams'));
    const oneOfEach = <Run extends { format: string }>(runs: Run[]) => [
      ...new Map(runs.map((run) => [run.format, run])).values(),
    ];
    const bodies = [
      ...oneOfEach([...FOREIGN_RUNS, ...FRONT_END_RUNS]).map(({ format, records }) => [
        ndjson(records),
        `format=${format}`,
      ]),
      ...[...oneOfEach(own), ...recordedStreams()].map(({ format, body }) => [body, `format=${format}&end=true`]),
    ];
    await tab.open('runs');
    for (const [body, query] of bodies) {
      const id = await publish(body, query);
      const copy = await publish(readFileSync(await download(id), 'utf8'));
      expect({ query, ...(await contents(copy)) }).toEqual({ query, ...(await contents(id)) });
    }
  });
});
