import type { Browser, Page } from 'playwright-core';
import { API_KEY, startStack, type Stack } from '../support/stack.js';
import { button, launchBrowser, openTab } from './browser.js';

export interface ConsoleTab {
  page: Page;
  /** Uncaught errors and breaches of the content security policy. */
  faults: string[];
  requests: string[];
  stack: Stack;
  /** Signs in and shows a route, such as `runs/abc`. */
  open(route: string): Promise<void>;
}

/**
 * Gives a check file one stack and one browser, and each of its tests a fresh tab.
 * A test fails if its page had a fault, asked another server for anything, or put the API key in a URL.
 */
export function setUpConsole(options: Parameters<typeof startStack>[0] = { apps: ['sse', 'persister'] }) {
  let browser: Browser;
  const tab = {
    async open(route) {
      const { page, stack } = tab;
      await page.goto(`${stack.url}/#key=${API_KEY}`);
      await button(page, 'Sign out').waitFor();
      expect(page.url()).toBe(`${stack.url}/`);
      await page.goto(`${stack.url}/#/${route}`);
    },
  } as ConsoleTab;

  beforeAll(async () => {
    tab.stack = await startStack(options);
    browser = await launchBrowser();
  });

  afterAll(async () => {
    await browser?.close();
    await tab.stack?.stop();
  });

  beforeEach(async () => void Object.assign(tab, await openTab(browser)));

  afterEach(async () => {
    await tab.page.close();
    expect(tab.faults).toEqual([]);
    expect(tab.requests.filter((url) => !url.startsWith(`${tab.stack.url}/`) || url.includes(API_KEY))).toEqual([]);
  });

  return tab;
}
