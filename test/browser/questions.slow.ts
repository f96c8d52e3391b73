import { newRunId, range } from '../support/api.js';
import { until } from '../support/servers.js';
import { expectAccessible } from './accessibility.js';
import { button } from './browser.js';
import { setUpConsole } from './console.js';

const tab = setUpConsole();
let run: string;

beforeEach(() => void (run = newRunId()));

const publish = (...events: object[]) => tab.stack.api.publish(run, events);
const question = (request_id: string, fields: object = {}) => ({
  type: 'input.requested',
  data: { request_id, kind: 'approval', prompt: `${request_id}?`, ...fields },
});
const answers = async () =>
  (await tab.stack.api.history(run)).filter(({ type }) => type === 'input.provided').map(({ data }) => data.value);
const card = (text: string) => tab.page.locator('.question', { hasText: text });
const sent = () => tab.requests.filter((url) => url.includes('/inputs/'));

async function askNextOnAnswer(next: object) {
  await until(async () => (await answers()).length > 0);
  await publish(next);
}

describe("the console's questions", () => {
  it('takes a double click for one answer, although the next question is under the pointer', async () => {
    const { page } = tab;
    await publish(question('first'));
    await tab.open(`runs/${run}`);
    await button(page, 'Approve').hover();
    const place = await button(page, 'Approve').boundingBox();
    await page.mouse.down();
    await page.mouse.up();
    const pause = page.waitForTimeout(300);
    await askNextOnAnswer(question('second'));
    await Promise.all([pause, card('second?').waitFor(), card('first?').waitFor({ state: 'detached' })]);
    expect(await button(page, 'Approve').boundingBox()).toEqual(place);
    await page.mouse.down({ clickCount: 2 });
    await page.mouse.up({ clickCount: 2 });
    await button(page, 'Deny').click();
    await until(async () => (await answers()).length === 2);
    expect(await answers()).toEqual([true, false]);
  });

  it('takes a held Enter for one answer', async () => {
    const { page } = tab;
    await publish(question('first'));
    await tab.open(`runs/${run}`);
    await button(page, 'Approve').focus();
    await page.keyboard.down('Enter');
    await askNextOnAnswer(question('second'));
    await card('second?').getByRole('button', { name: 'Approve' }).focus();
    await page.keyboard.down('Enter');
    await page.keyboard.up('Enter');
    await card('second?').getByRole('button', { name: 'Deny' }).press('Enter');
    await until(async () => (await answers()).length === 2);
    expect([await answers(), sent().length]).toEqual([[true, false], 2]);
  });

  it.each([
    ['the run has ended', { type: 'run.completed' }],
    ['its id is asked again', question('pay', { prompt: 'More?' })],
  ])('tells a late Deny of the Approve that came first, after %s', async (_, next) => {
    const { page, stack } = tab;
    await publish(question('pay'));
    await tab.open(`runs/${run}`);
    await page.route('**/inputs/*', async (route) => {
      await stack.api.post(`/v1/runs/${run}/inputs/pay`, { value: true });
      await publish(next);
      await page.locator('.closed-question', { hasText: 'pay?' }).getByText('Approved').waitFor();
      await route.continue();
    });
    await button(page, 'Deny').click();
    await card('pay?').getByText('does not count. Question "pay" was already answered with true').waitFor();
    await button(page, 'Dismiss').press('Enter');
    await card('pay?').waitFor({ state: 'detached' });
    expect(await answers()).toEqual([true]);
  });

  it('shows every question with its choices on a phone, an empty box for a reused id, and an expiry', async () => {
    const { page } = tab;
    await page.setViewportSize({ width: 360, height: 740 });
    const long = `Allow always for /${'directory'.repeat(12)}`;
    const name = question('name', { kind: 'input' });
    const permission = question('write', { kind: 'permission', prompt: long, choices: ['Allow once', long, 'Reject'] });
    await publish(permission, name, ...range(1, 11).map((n) => question(`q${n}`)));
    await tab.open(`runs/${run}`);
    await page.getByText('13 open questions').waitFor();
    expect(await page.locator('.question').count()).toBe(13);
    await button(page, long).scrollIntoViewIfNeeded();
    const { x, width } = (await button(page, long).boundingBox())!;
    expect(x + width).toBeLessThan(360);
    await button(page, long).press('Enter');

    await page.getByLabel('Answer', { exact: true }).fill('Ada');
    await publish({ type: 'input.expired', data: { request_id: 'name' } }, name);
    await page.getByText('Expired without an answer').waitFor();
    expect(await page.getByLabel('Answer', { exact: true }).inputValue()).toBe('');
    await page.getByText(`Answered “${long}”`).waitFor();
    await expectAccessible(page);
  });
});
