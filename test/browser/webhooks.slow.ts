import { newRunId } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { expectAccessible } from './accessibility.js';
import { button } from './browser.js';
import { setUpConsole } from './console.js';

const tab = setUpConsole({ apps: ['sse', 'webhook-dispatcher'], env: { RUNFEED_WEBHOOK_RETRY_SCHEDULE: '0.05' } });

let receiver: Receiver;
let run_id: string;

beforeEach(async () => {
  receiver = await Receiver.start();
  run_id = newRunId();
});
afterEach(() => receiver.close());

async function openEndpoint(fields = {}) {
  await receiver.register(tab.stack.api, { run_id, ...fields });
  await tab.open(`webhooks/${receiver.id}`);
}

const stored = async () => (await tab.stack.api.get(`/v1/webhooks/${receiver.id}`)).body;
const field = (name: string) => tab.page.getByRole('dialog').getByLabel(name, { exact: true });
const dialogCloses = () => tab.page.getByRole('dialog').waitFor({ state: 'detached' });

async function sendTest() {
  await tab.stack.api.post(`/v1/webhooks/${receiver.id}/test`);
  return receiver.arrivals.at(-1)!;
}

describe("the console's webhooks", () => {
  it('lists dead letters with their reasons, and replays one and then all', async () => {
    const { page, stack } = tab;
    receiver.respond = () => 500;
    await receiver.register(stack.api, { run_id });
    await stack.api.publish(run_id, [{ type: 'custom:a' }, { type: 'custom:b' }, { type: 'custom:c' }]);
    await until(async () => (await stored()).dead_letters === 3);
    await tab.open(`webhooks/${receiver.id}`);
    const letters = page.getByRole('region', { name: 'Dead letters' });
    await letters.getByRole('row', { name: /500.*custom:b #2/ }).waitFor();
    await expectAccessible(page);

    receiver.respond = () => 204;
    receiver.arrivals.length = 0;
    await button(page, `Replay event 2 of ${run_id}`).press('Enter');
    await until(async () => (await stored()).dead_letters === 2);
    await button(page, 'Replay all that failed').press('Enter');
    await letters.getByText('No dead letters.').waitFor();
    expect(receiver.arrivals.map(({ event }) => event.sequence)).toEqual([2, 1, 3]);
  });

  it("leads to a run's own dead letters, says what a replay leaves out, and dismisses them", async () => {
    const { page, stack } = tab;
    receiver.respond = ({ event }) => (event.type === 'progress' ? 500 : 204);
    Object.assign(receiver, (await stack.api.post('/v1/runs', { run_id, webhook: receiver.url })).body.webhook);
    await stack.api.publish(run_id, [{ type: 'progress' }, { type: 'progress' }, { type: 'run.completed' }]);
    await until(async () => (await stored()).dead_letters === 2 && !(await stored()).failing_since);
    await stack.api.request('PATCH', `/v1/webhooks/${receiver.id}`, { types: ['tools.*'] });
    await tab.open('webhooks');
    await page.getByRole('link', { name: new RegExp(`^undelivered.*2 dead letters.*${run_id}`) }).press('Enter');
    await page.getByText('Did you mean "tool.*"?').waitFor();
    await button(page, 'Replay all that failed').press('Enter');
    await page
      .getByRole('status')
      .getByText(/^2 dead letters are not sent.*"progress"/)
      .waitFor();
    await expectAccessible(page);
    page.on('dialog', (dialog) => void dialog.accept());
    await button(page, `Dismiss event 1 of ${run_id}`).press('Enter');
    await until(async () => (await stored()).dead_letters === 1);
    await button(page, 'Dismiss all').press('Enter');
    await page.getByText('No dead letters.').waitFor();
  });

  it('acts once on a slow double click', async () => {
    const { page, stack, requests } = tab;
    await openEndpoint();
    await stack.api.publish(run_id, { type: 'progress' });
    for (const name of ['Replay', 'Pause']) {
      await button(page, name).hover();
      for (const clickCount of [1, 2]) {
        await page.mouse.down({ clickCount });
        await page.mouse.up({ clickCount });
        await page.waitForTimeout(300);
      }
    }
    await button(page, 'Resume').waitFor();
    expect(requests.flatMap((url) => /\/(replay|pause|resume)$/.exec(url)?.[1] ?? [])).toEqual(['replay', 'pause']);
  });

  it('says what is so of a rotation to the same secret, and of one whose answer is lost', async () => {
    const { page } = tab;
    const shown = page.getByRole('region', { name: 'Signing secret' });
    await openEndpoint();
    await button(page, 'Rotate secret').press('Enter');
    await field('Overlap').selectOption('0');
    await field('Your own secret').fill(receiver.secret);
    await page.keyboard.press('Enter');
    await page.getByText('The secret was not changed').waitFor();

    await page.route('**/rotate', (route) => route.fetch().then(() => route.abort()), { times: 1 });
    await button(page, 'Rotate secret').press('Enter');
    await button(page, 'Rotate').press('Enter');
    await page.getByRole('dialog').getByText('The secret may have been rotated.').waitFor();
    await button(page, 'Rotate').press('Enter');
    await shown.getByText('The old secret signs too until').waitFor();
    receiver.secret = (await shown.getByText(/^whsec_/).textContent())!;
    const { verified, headers } = await sendTest();
    expect([verified, String(headers['webhook-signature']).split(' ').length]).toEqual([true, 2]);
  });

  it("edits every field, and keeps the form with the server's reason when it refuses", async () => {
    const { page } = tab;
    await openEndpoint({ headers: { 'x-old': '1' }, labels: { team: 'a' } });
    await button(page, 'Edit').press('Enter');
    const texts = {
      URL: `${receiver.url}/new`,
      Description: '<b>Billing</b>',
      'Event types': 'run.failed, tool.*',
      'Only this run': '',
      'Label 1 value': 'b, c:d',
      Concurrency: 'many',
    };
    for (const [name, text] of Object.entries(texts)) await field(name).fill(text);
    await field('Preset').selectOption('chat');
    await field('Send events in batches').check();
    await field('Most events in a batch').fill('5');
    await field('Seconds between batches').fill('0');
    await field('Replace the headers').check();
    await button(page, 'Remove header 1').press('Enter');
    await page.keyboard.press('Enter');
    await page.keyboard.type('X-New');
    await page.keyboard.press('Tab');
    await page.keyboard.type('two\n');
    await page
      .getByRole('dialog')
      .getByRole('alert')
      .getByText(/"concurrency" must be.*"many"/)
      .waitFor();
    await expectAccessible(page);

    await field('Concurrency').fill('4');
    await page.keyboard.press('Enter');
    await dialogCloses();
    expect(await page.locator(':focus').textContent()).toBe('Edit');
    expect(await stored()).toMatchObject({
      url: texts.URL,
      description: texts.Description,
      types: ['run.failed', 'tool.*'],
      preset: 'chat',
      run_id: null,
      labels: { team: 'b, c:d' },
      headers: ['x-new'],
      batch: { max_events: 5, max_wait: 0 },
      concurrency: 4,
    });
    expect((await sendTest()).headers['x-new']).toBe('two');
  });

  it('changes only what was edited', async () => {
    const { page, stack } = tab;
    await openEndpoint({ headers: { 'x-kept': '1' }, types: ['tool.*'] });
    await button(page, 'Edit').click();
    await field('Format').selectOption('otlp');
    await page.getByLabel('Include prompts').check();
    await stack.api.request('PATCH', `/v1/webhooks/${receiver.id}`, { description: 'Meanwhile' });
    await button(page, 'Save').click();
    await dialogCloses();
    expect(await stored()).toMatchObject({
      format: 'otlp',
      types: null,
      include_content: true,
      description: 'Meanwhile',
      headers: ['x-kept'],
    });
  });

  it('rotates the secret once that is confirmed, and shows it once', async () => {
    const { page } = tab;
    const signatures = async () => String((await sendTest()).headers['webhook-signature']).split(' ').length;
    const shown = page.getByRole('region', { name: 'Signing secret' });
    await openEndpoint();
    await button(page, 'Rotate secret').press('Enter');
    await field('Your own secret').fill('short');
    await page.keyboard.press('Enter');
    await page.getByRole('alert').getByText('"secret" must be').waitFor();
    await expectAccessible(page);
    await page.keyboard.press('Escape');
    await dialogCloses();
    expect(await signatures()).toBe(1);

    await button(page, 'Rotate secret').press('Enter');
    await button(page, 'Rotate').press('Enter');
    await shown.getByText('The old secret signs too until').waitFor();
    expect(await signatures()).toBe(2);
    await button(page, 'I have saved it').press('Enter');
    await shown.waitFor({ state: 'detached' });

    await button(page, 'Rotate secret').press('Enter');
    await field('Overlap').selectOption('0');
    await button(page, 'Rotate').press('Enter');
    await shown.getByText('The old secret no longer signs.').waitFor();
    expect((await sendTest()).verified).toBe(false);
    receiver.secret = (await shown.getByText(/^whsec_/).textContent())!;
    expect(await sendTest()).toMatchObject({ verified: true });
    expect(await signatures()).toBe(1);

    await page.getByRole('link', { name: 'Add an endpoint' }).click();
    await page.getByText('Filters, batches and headers').click();
    await expectAccessible(page);
    await page.goBack();
    await button(page, 'Rotate secret').waitFor();
    expect(await shown.count()).toBe(0);
  });
});
