// What it takes to follow a guide of docs/guides as a new user would, with its own files and commands, against `runfeed up`.
import type { Browser, Page } from 'playwright-core';
import { launchBrowser, openTab } from '../browser/browser.js';
import { Api } from '../support/api.js';
import { ROOT, spawnCli } from '../support/processes.js';
import { freePort, removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { readBanner } from '../support/up.js';
import { INSTALL_TIMEOUT_MS } from '../install/support.js';
import { Guide } from './guide.js';
import { startMockAnthropic } from './mock-anthropic.js';

let browser: Browser;
let anthropic: Awaited<ReturnType<typeof startMockAnthropic>>;
/** The Runfeed of every guide that does not restart it. */
export let shared: Awaited<ReturnType<typeof startRunfeed>>;
const cleanUps: (() => Promise<unknown>)[] = [];

/** Gives a file's guides one browser, one model server and one Runfeed. */
export function setUpGuides() {
  beforeAll(async () => {
    [browser, anthropic, shared] = await Promise.all([launchBrowser(), startMockAnthropic(), startRunfeed()]);
  });
  afterAll(() => Promise.all([browser?.close(), anthropic?.stop(), ...cleanUps.map((cleanUp) => cleanUp())]));
}

export async function startRunfeed() {
  const env = { RUNFEED_DATA_DIR: temporaryDirectory(), PORT: String(await freePort()) };
  let up = spawnCli(['up'], env);
  cleanUps.push(() => up.stop().then(() => removeDirectory(env.RUNFEED_DATA_DIR)));
  const { url, apiKey } = await readBanner(up, INSTALL_TIMEOUT_MS);
  const restart = async (whileDown: () => void) => {
    await up.stop();
    whileDown();
    await readBanner((up = spawnCli(['up'], env)), INSTALL_TIMEOUT_MS);
  };
  return { url, apiKey, api: new Api(url, apiKey), consoleLink: /Console +(\S+)/.exec(up.output)![1], restart };
}

export async function openGuide(name: string, runfeed = shared) {
  const port = String(await freePort());
  const guide = new Guide(
    name,
    { 3000: port, 'http://127.0.0.1:4280': runfeed.url, 'your-api-key': runfeed.apiKey, '/path/to/runfeed': ROOT },
    {
      ANTHROPIC_BASE_URL: anthropic.url,
      COPILOTKIT_TELEMETRY_DISABLED: 'true',
      DO_NOT_TRACK: '1',
      no_proxy: '127.0.0.1',
      npm_config_prefer_offline: 'true',
      npm_config_audit: 'false',
      PIP_DISABLE_PIP_VERSION_CHECK: '1',
      // pip reads this setting backwards: 0 skips compiling.
      PIP_NO_COMPILE: '0',
      // What a program imports is then compiled once, not at each start.
      PYTHONDONTWRITEBYTECODE: '',
    },
  );
  cleanUps.push(() => guide.close());
  return { guide, terminal: guide.openTerminal(), appUrl: `http://127.0.0.1:${port}` };
}

export async function visit(url: string) {
  const tab = await openTab(browser);
  await tab.page.goto(url);
  return tab;
}

/** Waits until the elements have exactly these texts. */
export async function shows(page: Page, selector: string, ...texts: string[]) {
  const shown = () => page.locator(selector).allTextContents();
  // A page that is navigating has nothing to read.
  await until(async () => String(await shown().catch(() => null)) === String(texts)).catch(() => undefined);
  expect(await shown()).toEqual(texts);
}

/** The guides spend most of their time waiting, so they run side by side. */
export const follow = (name: string, steps: (name: string) => Promise<Guide>) =>
  test.concurrent(name, async () => expect((await steps(name)).rest).toEqual([]), INSTALL_TIMEOUT_MS);
