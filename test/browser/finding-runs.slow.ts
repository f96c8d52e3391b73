import { delta, newRunId, range, runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import { expectAccessible } from './accessibility.js';
import { button, statusIs } from './browser.js';
import { setUpConsole } from './console.js';

const END = { type: 'run.completed' };
const tab = setUpConsole({
  apps: ['sse', 'persister'],
  env: { RUNFEED_PRICES: '{"priced":{"input":2,"output":10}}' },
});

const texts = (selector: string) => tab.page.locator(selector).allTextContents();
const listIs = (...ids: string[]) =>
  until(async () => (await texts('.item .name')).sort().join() === ids.join(), `the list ${ids.join()}`);
const create = (run_id: string, labels = {}) => tab.stack.api.post('/v1/runs', { run_id, labels });

async function search(text: string) {
  await tab.page.getByLabel('Words, run id or label').fill(text);
  await tab.page.keyboard.press('Enter');
}

async function openRun(events: object[], id = newRunId()) {
  await tab.stack.api.publish(id, events);
  await tab.open(`runs/${id}`);
  return id;
}

describe('finding a run', () => {
  it('opens the run with the typed id, however many newer ones begin so', async () => {
    for (const id of ['order-48', 'job:77']) await create(id);
    await Promise.all(range(4800, 4860).map((n) => create(`order-${n}`)));
    await tab.open('runs');
    for (const id of ['order-48', 'job:77']) {
      await search(id);
      await tab.page.getByRole('heading', { name: id, exact: true }).waitFor();
    }
    await listIs('job:77');
  });

  it('lists the runs that say some words below those whose ids begin so', async () => {
    const { page, stack } = tab;
    await create('kettle-1');
    await stack.api.publish('said', [delta('The <b>Kettle</b> is dented. Note: 明天北京下雨'), END]);
    await until(async () => (await stack.api.get('/v1/runs?q=kettle')).body.data.length > 0, 'the run to be indexed');
    await tab.open('runs');
    await search('kettle');
    await until(async () => (await texts('.item .name')).join() === 'kettle-1,said');
    expect(await texts('.snippet mark')).toEqual(['Kettle']);
    expect((await texts('.snippet')).join()).toContain('<b>Kettle</b> is dented');
    expect(page.url()).toContain('#/runs?');
    await expectAccessible(page);
    await search('note: 北京');
    await page.getByRole('heading', { name: 'said', exact: true }).waitFor();
    await listIs('said');
    await search('teapot');
    await page.getByText('No runs match').waitFor();
  });

  it('filters by any label, and by what the address holds', async () => {
    const { page, stack } = tab;
    await create('acme-1', { customer: 'Acme Corp', task: 'Fix bug: login, see:this' });
    await create('acme-2', { customer: 'Acme Corp' });
    await stack.api.publish('acme-2', [{ type: 'tool.started', data: { name: 'look up' } }, END]);
    await tab.open('runs');
    await search('customer:Acme Corp');
    await button(page, 'Remove the filter customer:Acme Corp').waitFor();
    await listIs('acme-1', 'acme-2');
    await button(page, 'Add a label').click();
    await page.getByLabel('Label name').fill('task');
    await page.getByLabel('Label value').fill('Fix bug: login, see:this');
    await expectAccessible(page);
    await page.keyboard.press('Enter');
    await listIs('acme-1');

    await page.goto(`${stack.url}/#/runs?label=customer:Acme+Corp&tool=look+up`);
    await listIs('acme-2');
    await button(page, 'Remove the filter tool look up').click();
    await listIs('acme-1', 'acme-2');
  });
});

describe("a run's page", () => {
  it('shows its cost and feedback, and takes a rating', async () => {
    const { page, stack } = tab;
    const call = (model: string) => ({ type: 'llm.generation', data: { model, usage: { input_tokens: 1_000 } } });
    const id = await openRun([delta('Noon.', { context: { message_id: 'm' } }), call('priced')]);
    await page.locator('.run-metrics').getByText('$0.002', { exact: true }).waitFor();
    await stack.api.publish(id, [call('home-made'), END]);
    await page.locator('.run-metrics').getByText('unknown').waitFor();
    await stack.api.post(`${runPath(id)}/feedback`, { score: 0.25, message_id: 'm' });
    await page.getByText('Score 0.25 for “Noon.”').waitFor();
    await button(page, 'Rate').click();
    await page.getByLabel('Comment').fill('<b>Good</b>');
    await button(page, 'Save').press('Enter');
    await page.getByText('Score 1 for the run').waitFor();
    expect(await texts('.comment')).toEqual(['<b>Good</b>']);
    await expectAccessible(page);
  });

  it('follows a run from before it exists until it is deleted', async () => {
    const { page, stack } = tab;
    const id = newRunId();
    await tab.open(`runs/${id}`);
    await page.getByText('There is no run with this id').waitFor();
    await create(id);
    await button(page, 'Cancel run').waitFor();
    await stack.api.publish(id, delta('Hello'));
    await stack.api.fetch(runPath(id), { method: 'PUT', body: '{"labels":{"added":"later"}}' });
    await page.getByRole('main').getByRole('link', { name: 'added:later' }).waitFor();
    await stack.api.fetch(runPath(id), { method: 'DELETE' });
    await statusIs(page, 'deleted');
    expect((await texts('main')).join()).not.toMatch(/running|Hello|Cancel/);
  });

  it("keeps an error and its type in view on a phone, and tells of a model's refusal", async () => {
    const { page } = tab;
    await page.setViewportSize({ width: 360, height: 740 });
    const id = `${'long'.repeat(20)}-${newRunId()}`;
    await create(id, { customer: 'Acme Corp '.repeat(12), trace: 'f'.repeat(120) });
    const error = { name: 'KeyError', message: "'user_id'" };
    await openRun([delta('A line\n\n'.repeat(300)), { type: 'run.failed', data: { error } }], id);
    await statusIs(page, 'failed');
    await page.locator('.heading .chip').first().waitFor();
    await page.getByLabel('Output').press('End');
    const { y, height } = (await page.getByText("KeyError: 'user_id'").boundingBox())!;
    expect([y > 0, y + height < 740]).toEqual([true, true]);
    expect(await page.evaluate(`document.querySelector('main').scrollWidth`)).toBe(360);

    await openRun([{ type: 'llm.generation', data: { finish_reason: 'content-filter' } }, END]);
    await page.getByText('The model refused to answer').waitFor();
  });

  it('takes a scroll event that comes after the run was left', async () => {
    const { page } = tab;
    await openRun([delta('Hi'), END]);
    await statusIs(page, 'completed');
    const boxes = await page.getByLabel('Output').or(page.getByRole('listbox')).elementHandles();
    expect(boxes).toHaveLength(2);
    await page.evaluate("location.hash = '#/webhooks'");
    await page.getByLabel('Output').waitFor({ state: 'detached' });
    for (const box of boxes) await box.evaluate((element) => element.dispatchEvent(new Event('scroll')));
    expect(tab.faults).toEqual([]);
  });

  it('keeps text on both sides of a tool call or a message apart, and in order', async () => {
    const call = { type: 'tool.started', data: { name: 'weather' } };
    const message = { type: 'message.received', data: { text: 'And Oslo?' } };
    await openRun([delta('I will look.'), call, delta('## Forecast'), message, delta('Rain.'), END]);
    await statusIs(tab.page, 'completed');
    expect(await texts('.output :is(.text, .calls)')).toEqual([
      'I will look.',
      'Called weather',
      'Forecast',
      'And Oslo?',
      'Rain.',
    ]);
    expect(await texts('.row .metric')).toEqual(['requested']);
  });

  it('shows numbers and keys as they were sent', async () => {
    const { page, stack } = tab;
    const id = newRunId();
    const json = '{"10":0.1234567890123456789012,"2":1e400}';
    const body = `{"type":"tool.completed","data":{"name":"a","arguments":${JSON.stringify(json)},"result":${json}}}`;
    await stack.api.fetch(`${runPath(id)}/events`, { method: 'POST', body });
    await tab.open(`runs/${id}`);
    await page.getByRole('listbox', { name: 'Timeline' }).press('Home');
    const leaves = ['10: 0.1234567890123456789012', '2: 1e400'];
    await page.getByLabel('Selection').waitFor();
    expect(await texts('.leaf')).toEqual([...leaves, ...leaves]);
    await button(page, /^Events/).click();
    await page.getByRole('listbox', { name: 'Events' }).press('Home');
    expect(await page.locator('.selection pre').textContent()).toMatch(/"10": 0.1234567890123456789012,\s+"2": 1e400/);
  });

  it('takes a double click or a held Enter for one answer', async () => {
    const { page, stack } = tab;
    const ask = (n: number) => ({
      type: 'input.requested',
      data: { request_id: `q${n}`, kind: 'approval', prompt: `Step ${n}?` },
    });
    const id = await openRun([ask(1)]);
    const open = async () => (await stack.api.run(id)).open_questions;
    const askNext = async (n: number) => {
      await until(async () => (await open()).length === 0);
      await stack.api.publish(id, ask(n));
      await page.getByLabel('Question', { exact: true }).getByText(`Step ${n}?`).waitFor();
    };
    const { x, y } = (await button(page, 'Approve').boundingBox())!;
    // The page's time stands still, so that a slow machine does not make two gestures of one.
    await page.clock.install();
    await page.evaluate('window.requestAnimationFrame = (draw) => (Promise.resolve().then(draw), 0)');
    await page.clock.pauseAt(Date.now() + 2_000);
    await page.mouse.click(x + 9, y + 9);
    await askNext(2);
    await page.clock.runFor(300);
    await page.mouse.click(x + 9, y + 9);
    await page.mouse.click(x + 15, y + 12);
    await page.clock.resume();
    await button(page, 'Deny').click();
    await askNext(3);
    await button(page, 'Deny').focus();
    await page.keyboard.down('Enter');
    await askNext(4);
    await button(page, 'Deny').focus();
    await page.keyboard.down('Enter');
    await page.keyboard.up('Enter');
    await button(page, 'Approve').click();
    await until(async () => (await open()).length === 0);
    const { data } = (await stack.api.get(`${runPath(id)}/events?types=input.provided`)).body;
    expect(data.map((event: { data: { value: boolean } }) => event.data.value)).toEqual([true, false, false, true]);
  });

  it('says neither running nor empty while the server is stopped', async () => {
    const { page, stack } = tab;
    await openRun([delta('So far')]);
    await statusIs(page, 'running');
    await stack.sse.process.stop();
    try {
      await statusIs(page, 'reconnecting');
      await page.getByText('This list may be out of date').waitFor();
      expect(await page.locator('.badge.running, .dot.running').count()).toBe(0);
      await search('nothing');
      await listIs();
      expect((await texts('aside')).join()).not.toContain('No runs');
    } finally {
      await stack.sse.restart();
    }
    await statusIs(page, 'running');
  });
});
