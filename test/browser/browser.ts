import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, join } from 'node:path';
import { chromium, type Browser, type BrowserContextOptions, type Page } from 'playwright-core';
import { ensureInstalled } from '../../scripts/checkout.js';
import { ROOT } from '../support/processes.js';
import { until } from '../support/servers.js';

const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

/** Playwright turns off telemetry and updates. These stop the rest of Firefox's own traffic. */
const FIREFOX_PREFERENCES = {
  'network.dns.disabled': true,
  'network.trr.mode': 5,
  'network.captive-portal-service.enabled': false,
  'dom.push.connection.enabled': false,
  'browser.region.network.url': '',
  'services.settings.server': 'data:,#remote-settings-dummy/v1',
};

function findProgram(variable: string, names: string[]) {
  const onPath = (process.env.PATH ?? '').split(delimiter).flatMap((folder) => names.map((name) => join(folder, name)));
  const path = process.env[variable] ?? onPath.find((candidate) => existsSync(candidate));
  if (!path) throw new Error(`${names[0]} is not on PATH. Install it, or set ${variable}.`);
  return path;
}

function launchFirefox(): Promise<Browser> {
  ensureInstalled('test/firefox', { dev: true });
  const { firefox } = createRequire(join(ROOT, 'test/firefox/package.json'))('playwright-core');
  return firefox.launch({
    // This channel drives a stock Firefox, over WebDriver BiDi.
    channel: 'moz-firefox',
    executablePath: findProgram('FIREFOX_PATH', ['firefox-esr', 'firefox']),
    firefoxUserPrefs: FIREFOX_PREFERENCES,
    // Without this, Firefox ignores `services.settings.server`.
    env: { ...process.env, MOZ_REMOTE_SETTINGS_DEVTOOLS: '1' },
  });
}

/** Chromium, unless TEST_BROWSER is `firefox`. */
export function launchBrowser() {
  const name = process.env.TEST_BROWSER ?? 'chromium';
  if (name === 'firefox') return launchFirefox();
  if (name !== 'chromium') throw new Error(`TEST_BROWSER must be chromium or firefox, not ${name}.`);
  return chromium.launch({
    executablePath: findProgram('CHROMIUM_PATH', ['chromium', 'chromium-browser', 'google-chrome']),
    args: FLAGS,
    // Back then brings up a page as it was left, as it does for users.
    ignoreDefaultArgs: ['--disable-back-forward-cache'],
  });
}

/** A fresh profile, with what its page requested and whatever went wrong in it. */
export async function openTab(browser: Browser, options?: BrowserContextOptions) {
  const page = await browser.newPage(options);
  const faults: string[] = [];
  const requests: string[] = [];
  // Firefox reports a request to a server that is down as an error of the page, though the page handles it.
  page.on('pageerror', ({ message }) => message.includes('CORS request did not succeed') || faults.push(message));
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
