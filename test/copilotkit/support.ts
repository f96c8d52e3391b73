// Starts CopilotKit's real runtime in two processes, and opens pages on them with its real client agent.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ensureInstalled } from '../../scripts/checkout.js';
import { INSTALL_TIMEOUT_MS } from '../install/support.js';
import { ROOT, TestProcess } from '../support/processes.js';
import { freePort, until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const FOLDER = join(ROOT, 'test/copilotkit');
const NO_TELEMETRY = { COPILOTKIT_TELEMETRY_DISABLED: 'true', DO_NOT_TRACK: '1' };

export let stack: Stack;
export let apps: Awaited<ReturnType<typeof startApp>>[];
const processes: TestProcess[] = [];
let ProxiedCopilotRuntimeAgent;

export function setUpApps(idleTimeout = 20) {
  beforeAll(async () => {
    ensureInstalled('test/copilotkit', { dev: true });
    Object.assign(process.env, NO_TELEMETRY);
    [stack, { ProxiedCopilotRuntimeAgent }] = await Promise.all([startStack(), import('@copilotkit/core'), bundle()]);
    apps = await Promise.all([startApp(idleTimeout), startApp(idleTimeout)]);
  }, INSTALL_TIMEOUT_MS);
  afterAll(async () => {
    await Promise.all(processes.map((each) => each.stop()));
    await stack?.stop();
  });
}

/** The package's code, as it is packed. The guide's test installs the real tarball. */
async function bundle() {
  const folder = join(FOLDER, 'node_modules/@runfeed/copilotkit');
  const script = `import { bundleForWeb } from './scripts/pack/bundles.js';
    const peers = ['@copilotkit/runtime', 'rxjs'];
    process.stdout.write((await bundleForWeb('./dist/libs/copilotkit/src/index.js', peers)).code);`;
  const bundler = new TestProcess(process.execPath, ['--input-type=module', '-e', script], { cwd: ROOT });
  const { stdout, stderr } = await bundler.exited;
  expect(stderr).toBe('');
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'index.js'), stdout);
  writeFileSync(join(folder, 'package.json'), '{"type":"module","exports":"./index.js"}');
}

async function startApp(idleTimeout: number) {
  const DOWN_URL = `http://127.0.0.1:${await freePort()}`;
  const env = {
    ...NO_TELEMETRY,
    RUNFEED_URL: stack.url,
    RUNFEED_API_KEY: API_KEY,
    DOWN_URL,
    IDLE_TIMEOUT: `${idleTimeout}`,
  };
  const app = new TestProcess(process.execPath, [join(FOLDER, 'app.js')], { env });
  processes.push(app);
  const url = `http://127.0.0.1:${(await app.waitForOutput(/Listening on (\d+)\./))[1]}`;
  return { url, process: app, release: () => fetch(`${url}/release`).then((response) => response.text()) };
}

export class Page {
  readonly agent;
  readonly errors: unknown[] = [];

  constructor(
    private readonly url: string,
    threadId: string,
    user = 'alice',
  ) {
    const headers = { 'x-user': user };
    this.agent = new ProxiedCopilotRuntimeAgent({ runtimeUrl: url, agentId: 'default', transport: 'rest', headers });
    this.agent.threadId = threadId;
    this.agent.subscribe({ onRunErrorEvent: ({ event }) => void this.errors.push(event.code) });
  }

  get shown() {
    const { messages, state, pendingInterrupts } = this.agent;
    return JSON.parse(JSON.stringify({ messages, state, pendingInterrupts, errors: this.errors }));
  }

  say(content: unknown, parameters = {}) {
    this.agent.addMessage({ id: `u${this.agent.messages.length}`, role: 'user', content });
    return this.run(parameters);
  }

  async run(parameters = {}) {
    await this.agent.runAgent(parameters).catch((error) => this.errors.push(error.status ?? error.message));
    return this;
  }

  async connect() {
    await this.agent.connectAgent();
    return this;
  }

  async stop(body = {}) {
    const { threadId, headers } = this.agent;
    const url = `${this.url}/agent/default/stop/${encodeURIComponent(threadId)}`;
    return (await (await fetch(url, { method: 'POST', headers, body: JSON.stringify(body) })).json()).stopped;
  }

  sees(text: string) {
    return until(
      () => this.agent.messages.some(({ content }) => content === text),
      `the page to show "${text}"`,
      20_000,
    );
  }
}

type Open = (process: 0 | 1, user?: string) => Page;

/** Plays the steps on each runner and expects the same. The in-memory one has only the first process. */
export async function compare<Result>(threadId: string, steps: (open: Open) => Promise<Result>) {
  const expected = await steps((_, user) => new Page(`${apps[0].url}/memory`, threadId, user));
  expect(await steps((at, user) => new Page(`${apps[at].url}/runfeed`, threadId, user))).toEqual(expected);
  return expected;
}

export async function chatMessages(chatId: string, query = '') {
  return (await stack.api.get(`/v1/chats/${encodeURIComponent(chatId)}/messages?format=ag-ui${query}`)).body;
}
