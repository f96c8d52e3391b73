import type { Page } from 'playwright-core';
import { delta } from '../support/api.js';
import { until } from '../support/servers.js';
import { API_KEY } from '../support/stack.js';
import { button, textBegins } from './browser.js';
import { setUpConsole } from './console.js';

const tab = setUpConsole();

beforeAll(() => tab.stack.api.publish('secret-run', [delta('Private'), { type: 'run.completed' }]));

/** Playwright loses track of a page that comes from the back/forward cache, so this asks the browser itself. */
async function evaluator(page: Page) {
  const session = await page.context().newCDPSession(page);
  return async (expression: string) =>
    (await session.send('Runtime.evaluate', { expression, returnByValue: true }).catch(() => undefined))?.result.value;
}

test('Back after signing out brings the form out of the back/forward cache', async () => {
  const { page, stack } = tab;
  const evaluate = await evaluator(page);
  await tab.open('runs/secret-run');
  await textBegins(page, 'Private');
  await page.evaluate('window.wasKept = true');
  await page.goto(`${stack.url}/console/icon.svg`);
  await page.goto(stack.url);
  await button(page, 'Sign out').click();
  await page.getByLabel('API key').waitFor();
  await evaluate('history.go(-2)');
  await until(() => evaluate('window.wasKept'), 'the cached page');
  await until(() => evaluate(`!!document.querySelector('input[name=key]')`), 'the form');
  expect(await evaluate('document.title')).toBe('Runfeed');
  expect(await evaluate('document.body.innerText')).not.toContain('Private');
});

test('signing out reaches the other tabs, also one that is away', async () => {
  const { page, stack } = tab;
  await tab.open('runs/secret-run');
  const duplicate = async () => {
    const [other] = await Promise.all([page.waitForEvent('popup'), page.evaluate('void open(location.href)')]);
    await textBegins(other, 'Private');
    return other;
  };
  const [open, away] = [await duplicate(), await duplicate()];
  await away.goto(`${stack.url}/console/icon.svg`);
  await button(page, 'Sign out').click();
  await away.goto(stack.url);
  for (const each of [page, open, away]) {
    await each.getByLabel('API key').waitFor();
    expect(await each.title()).toBe('Runfeed');
    expect(await each.evaluate('JSON.stringify([sessionStorage, localStorage])')).not.toContain(API_KEY);
  }
  await open.getByLabel('API key').fill(API_KEY);
  await button(open, 'Sign in').click();
  await textBegins(open, 'Private');
  await open.reload();
  await textBegins(open, 'Private');
});

test('the form says what is wrong with a key, and takes one with space around it', async () => {
  const { page, stack } = tab;
  await page.goto(stack.url);
  const enter = async (key: string) => {
    await page.getByLabel('API key').fill(key);
    await page.keyboard.press('Enter');
  };
  for (const [key, cause] of [
    [await stack.api.token({ run_ids: ['secret-run'] }), 'a token for some runs'],
    [`“${API_KEY}”`, 'curly quotes'],
    [`"${API_KEY}"`, 'not valid. Paste the key without the quotes'],
  ]) {
    await enter(key);
    await page.getByRole('alert').getByText(cause).waitFor();
  }
  await enter(` ${API_KEY}\u200b `);
  await button(page, 'Sign out').waitFor();
});
