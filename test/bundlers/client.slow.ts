// This suite installs the packed client in projects, bundles a page with each bundler, and opens it in a browser.
import { execSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { delimiter, join } from 'node:path';
import { build } from 'esbuild';
import express from 'express';
import type { Browser } from 'playwright-core';
import { ensureInstalled } from '../../scripts/checkout.js';
import { launchBrowser, openTab } from '../browser/browser.js';
import { INSTALL_TIMEOUT_MS, run } from '../install/support.js';
import { delta } from '../support/api.js';
import { ROOT } from '../support/processes.js';
import { removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

ensureInstalled('test/bundlers', { dev: true });

const TOOLS = ['test/bundlers', '.'].map((folder) => join(ROOT, folder, 'node_modules/.bin')).join(delimiter);
const GUIDE = readFileSync(join(ROOT, 'docs/guides/use-chat.md'), 'utf8');
const RESOLVE_PLUGIN = join(ROOT, 'test/bundlers/node_modules/@rollup/plugin-node-resolve/dist/es/index.js');
/** Each bundles page.jsx, and leaves a page in the project's folder or in its dist/. */
const COMMANDS = {
  esbuild: /^npx (esbuild .*)$/m.exec(GUIDE)![1],
  Vite: 'vite build --base ./',
  Rollup: `rollup page.jsx --file page.js --plugin ${RESOLVE_PLUGIN}`,
  webpack: 'webpack ./page.jsx --mode production --output-path . --output-filename page.js',
};
const NAMES = '{ ClientError, createClient, RunfeedChatTransport }';
const IMPORT = `import ${NAMES} from '@runfeed/client';`;
const SEEN = { run: 'Hello', chat: 'Hello', transport: 'Hello', refusal: 401 };

const scratch = temporaryDirectory();
let stack: Stack;
let browser: Browser;
let files: Server;
let projects = 0;

/** Uses every part of the client, and shows what each gave. */
const program = () => `
  const options = { url: '${stack.url}', apiKey: '${API_KEY}' };
  const firstText = (store, textOf) => new Promise((resolve) => {
    const leave = store.subscribe(() => textOf(store.getSnapshot()) && (resolve(textOf(store.getSnapshot())), leave()));
  });
  async function main() {
    const client = createClient(options);
    const run = await firstText(client.store('greeting'), ({ text }) => text);
    const chat = await firstText(client.chat('talk'), ({ messages }) => messages[0]?.text);
    const reader = (await new RunfeedChatTransport(options).reconnectToStream({ chatId: 'talk' })).getReader();
    let transport;
    while (!transport) transport = (await reader.read()).value.delta;
    const refusal = await new RunfeedChatTransport({ ...options, apiKey: 'wrong' })
      .reconnectToStream({ chatId: 'talk' })
      .catch((error) => error instanceof ClientError && error.status);
    return JSON.stringify({ run, chat, transport, refusal });
  }
  main().catch(String).then((text) => (document.querySelector('output').textContent = text));`;

beforeAll(async () => {
  const assemble = `import('./scripts/pack/assemble.js').then(({ assemblePackage, PACKAGES }) =>
    assemblePackage(PACKAGES.find(({ lib }) => lib === 'client'), '${scratch}'))`;
  await run(`node -e "${assemble}"`, { cwd: ROOT });
  await run('npm pack ./client', { cwd: scratch });
  await run('npm install --prefix . --offline --no-audit --no-fund ./runfeed-client-*.tgz', { cwd: scratch });
  stack = await startStack({ apps: ['sse', 'persister'] });
  browser = await launchBrowser();
  await once((files = express().use(express.static(scratch)).listen(0, '127.0.0.1')), 'listening');
  await stack.api.post('/v1/runs', { run_id: 'greeting', labels: { chat: 'talk' } });
  await stack.api.publish('greeting', delta('Hello'));
}, INSTALL_TIMEOUT_MS);

afterAll(async () => {
  await browser?.close();
  await Promise.all([stack?.stop(), files?.listening && once(files.close(), 'close')]);
  await removeDirectory(scratch);
});

function newProject(script: string) {
  const folder = join(scratch, `project-${++projects}`);
  mkdirSync(folder);
  writeFileSync(join(folder, 'index.html'), `<output></output><script type="module" src="${script}"></script>`);
  return folder;
}

/** Gives the folder of the bundled page. */
async function bundle(bundler: string, type: string, source: string) {
  const cwd = newProject(bundler === 'Vite' ? 'page.jsx' : 'page.js');
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ type }));
  writeFileSync(join(cwd, 'page.jsx'), source);
  cpSync(join(scratch, 'node_modules'), join(cwd, 'node_modules'), { recursive: true });
  await run(COMMANDS[bundler], { cwd, env: { PATH: TOOLS + delimiter + process.env.PATH } });
  return bundler === 'Vite' ? join(cwd, 'dist') : cwd;
}

async function expectToWork(folder: string) {
  const { page, faults } = await openTab(browser);
  await page.goto(`http://127.0.0.1:${(files.address() as AddressInfo).port}${folder.slice(scratch.length)}/`);
  const shown = await until(async () => faults[0] ?? (await page.locator('output').textContent()));
  await page.close();
  expect(shown).toBe(JSON.stringify(SEEN));
}

describe.each(Object.keys(COMMANDS))('under %s', (bundler) => {
  test.each(['module', 'commonjs'])('a page works in a project of type %s', async (type) => {
    await expectToWork(await bundle(bundler, type, IMPORT + program()));
  });

  test('a page that reads only runs does not carry the AI SDK transport', async () => {
    const page = await bundle(bundler, 'module', `${IMPORT} globalThis.store = createClient().store('greeting');`);
    const folder = bundler === 'Vite' ? join(page, 'assets') : page;
    const scripts = readdirSync(folder).filter((name) => name.endsWith('.js'));
    const code = scripts.map((name) => readFileSync(join(folder, name), 'utf8')).join('');
    expect(code).toContain('/v1/stream');
    expect(readFileSync(join(scratch, 'client/index.js'), 'utf8')).toContain('resumeStreamIsReplay');
    expect(code).not.toContain('resumeStreamIsReplay');
  });
});

test.each(['esbuild', 'webpack'])('a page that uses require() works under %s', async (bundler) => {
  await expectToWork(await bundle(bundler, 'commonjs', `const ${NAMES} = require('@runfeed/client');${program()}`));
});

test("a page that loaded a release's /client.js gets its chat code from today's server", async () => {
  const folder = newProject('page.js');
  execSync(`git archive efc1b69 libs/client libs/events | tar -x -C ${folder}`, { cwd: ROOT });
  const chatCode = { path: './client-chat.js', external: true };
  await build({
    entryPoints: [join(folder, 'libs/client/src/index.ts')],
    outfile: join(folder, 'client.js'),
    bundle: true,
    format: 'esm',
    alias: { '#libs/events': join(folder, 'libs/events/src/index.ts') },
    plugins: [{ name: 'chat', setup: (on) => on.onResolve({ filter: /chat\/index\.js$/ }, () => chatCode) }],
  });
  const served = await fetch(`${stack.url}/client-chat.js`, { headers: { connection: 'close' } });
  writeFileSync(join(folder, 'client-chat.js'), await served.text());
  writeFileSync(join(folder, 'page.js'), `import ${NAMES} from './client.js';${program()}`);
  await expectToWork(folder);
});
