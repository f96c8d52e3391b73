import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium, type Browser, type BrowserContextOptions, type Page } from 'playwright-core';
import { until } from '../support/servers.js';

const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

export function launchBrowser() {
  const onPath = (process.env.PATH ?? '')
    .split(delimiter)
    .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)));
  const executablePath = process.env.CHROMIUM_PATH ?? onPath.find((path) => existsSync(path));
  if (!executablePath) throw new Error('Chromium is not on PATH. Install it, or set CHROMIUM_PATH.');
  return chromium.launch({ executablePath, args: FLAGS });
}

/** A fresh profile, with what its page requested and whatever went wrong in it. */
export async function openTab(browser: Browser, options?: BrowserContextOptions) {
  const page = await browser.newPage(options);
  const faults: string[] = [];
  const requests: string[] = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('request', (request) => requests.push(request.url()));
  await page.exposeFunction('reportViolation', (directive: string) => faults.push(`CSP: ${directive}`));
  await page.addInitScript(`addEventListener('securitypolicyviolation', (e) => reportViolation(e.violatedDirective))`);
  return { page, faults, requests };
}

export const button = (page: Page, name: string | RegExp) => page.getByRole('button', { name, exact: true });

export const shownText = async (page: Page) => (await page.locator('.message .text').allTextContents()).join('');

export const textBegins = (page: Page, start: string) =>
  until(async () => (await shownText(page)).startsWith(start), 'the text so far');

export const statusIs = (page: Page, status: string) => page.locator(`.heading .badge.${status}`).waitFor();
