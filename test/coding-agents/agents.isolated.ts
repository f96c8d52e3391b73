// The real Claude Code and Codex, with and without the proxy. coding-agents.slow.ts runs this file.
import { spawn } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { newRunId, textOf } from '../support/api.js';
import { CLI, ROOT, spawnCli, TestProcess } from '../support/processes.js';
import { freePort, removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';
import { ANSWER, CALL_ID, COMMAND, startVendor, USAGE } from './vendor.js';

// Outside any test, so that nothing below runs if it fails. This file lists interfaces that are down, too.
expect(readFileSync('/proc/net/dev', 'utf8').match(/\S+(?=:)/g)).toEqual(['lo']);

const MODULES = join(ROOT, 'test/coding-agents/node_modules');
const QUESTION = 'When is high tide?';
const TIDES = 'high water 12:00';
const PROJECT = { 'project/tides.txt': TIDES, 'project/AGENTS.md': 'Be brief.', 'project/CLAUDE.md': 'Be brief.' };
// Not shaped like a real key, which the server would redact even if the proxy had published it.
const VENDOR_KEY = 'only-for-the-vendor';
const GUIDE_CONFIG = /```toml\n([^]*?)```/.exec(readFileSync(join(ROOT, 'docs/guides/any-process.md'), 'utf8'))![1];
const CODEX_OFFLINE = `check_for_update_on_startup = false
web_search = "disabled"
analytics.enabled = false
feedback.enabled = false
features = { plugins = false, apps = false }
otel = { exporter = "none", trace_exporter = "none", metrics_exporter = "none" }
`;
const CLAUDE_OFFLINE = {
  CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: '1',
  DISABLE_TELEMETRY: '1',
  DISABLE_ERROR_REPORTING: '1',
  DISABLE_AUTOUPDATER: '1',
};
/** What differs between any two runs of an agent: ids, and times. */
const VARYING = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}|[\da-f]{64}|Wall time [\d.]+|(?<=_unix_ms\\":)\d+/g;

const scratch = temporaryDirectory();
const home = join(scratch, 'home');
let stack: Stack;
let vendor: Awaited<ReturnType<typeof startVendor>>;

beforeAll(async () => {
  [stack, vendor] = await Promise.all([startStack({ apps: ['sse'] }), startVendor()]);
});
afterAll(() => Promise.all([stack?.stop(), vendor?.stop(), removeDirectory(scratch)]));

const runfeedEnv = () => ({ RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY });
const exec = (runId: string) => [process.execPath, CLI, 'exec', '--run', runId, '--'];
const steady = (text: string) => text.replace(VARYING, '…');

/** Runs a command in a fresh home with only `settings`, and gives what it printed and what the vendor got. */
async function runAgent([command, ...args]: string[], settings: object, files: Record<string, string> = {}) {
  rmSync(home, { recursive: true, force: true });
  for (const [name, content] of Object.entries({ ...files, ...PROJECT })) {
    mkdirSync(dirname(join(home, name)), { recursive: true });
    writeFileSync(join(home, name), content);
  }
  const env = { HOME: home, PATH: '/usr/bin:/bin', ...settings };
  const agent = new TestProcess(spawn(command, args, { cwd: join(home, 'project'), env, timeout: 50_000 }));
  agent.stdin.end();
  const { code, stdout } = await agent.exited;
  if (code !== 0) throw new Error(`The agent exited with ${code}:\n${agent.output}`);
  expect(stdout).toContain(ANSWER.join(''));
  expect(agent.output).not.toContain(VENDOR_KEY);
  const calls = vendor.calls.splice(0).map(({ url, headers, body }) => ({
    url,
    // The length follows the times in the body, and `connection` belongs to one hop.
    headers: JSON.parse(steady(JSON.stringify({ ...headers, 'content-length': undefined, connection: undefined }))),
    // Parsed, because Codex writes its metadata's keys in a random order.
    body: JSON.parse(steady(body)),
  }));
  expect(calls).toHaveLength(2);
  return { stdout: steady(stdout), calls };
}

async function expectRecorded(runId: string, tool: string) {
  const events = await stack.api.history(runId);
  const dataOf = (type: string) => events.filter((event) => event.type === type).map((event) => event.data);
  expect(dataOf('message.received')).toMatchObject([{ role: 'user', text: QUESTION }]);
  expect(dataOf('tool.started')).toMatchObject([{ tool_call_id: CALL_ID, name: tool }]);
  expect(JSON.stringify(dataOf('tool.started'))).toContain(COMMAND);
  expect(dataOf('tool.completed')).toMatchObject([{ tool_call_id: CALL_ID }]);
  expect(JSON.stringify(dataOf('tool.completed'))).toContain(TIDES);
  expect(textOf(events)).toBe(ANSWER.join(''));
  expect(dataOf('llm.generation')).toMatchObject([{ usage: USAGE }, { usage: USAGE }]);
  expect(JSON.stringify([events, await stack.api.run(runId)])).not.toContain(VENDOR_KEY);
}

test('Claude Code under `runfeed exec`', async () => {
  const claude = [process.execPath, join(MODULES, '@anthropic-ai/claude-code/cli-wrapper.cjs'), '-p', QUESTION];
  const settings = { ...CLAUDE_OFFLINE, ANTHROPIC_BASE_URL: vendor.url, ANTHROPIC_API_KEY: VENDOR_KEY };
  const runId = newRunId();

  const direct = await runAgent(claude, settings);
  const proxied = await runAgent([...exec(runId), ...claude], { ...settings, ...runfeedEnv() });

  expect(proxied).toEqual(direct);
  await expectRecorded(runId, 'Bash');
  expect((await stack.api.run(runId)).status).toBe('completed');
});

describe('Codex', () => {
  const codex = [process.execPath, join(MODULES, '@openai/codex/bin/codex.js'), 'exec', '--skip-git-repo-check'];
  const runCodex = (command: string[], baseUrl: string, settings = {}) =>
    runAgent(
      [...command, '--json', QUESTION],
      { OPENAI_API_KEY: VENDOR_KEY, ...settings },
      { '.codex/config.toml': CODEX_OFFLINE + GUIDE_CONFIG.replace('http://127.0.0.1:4100/openai', baseUrl) },
    );
  let direct: Awaited<ReturnType<typeof runAgent>>;

  beforeAll(async () => {
    direct = await runCodex(codex, `${vendor.url}/v1`);
  });

  test('through `runfeed proxy`', async () => {
    const [runId, port] = [newRunId(), await freePort()];
    const proxy = spawnCli(['proxy', '--port', String(port)], { ...runfeedEnv(), OPENAI_BASE_URL: `${vendor.url}/v1` });
    try {
      await proxy.waitForOutput(/OPENAI_BASE_URL/);
      expect(await runCodex(codex, `http://127.0.0.1:${port}/openai`, { RUN: runId })).toEqual(direct);
      await until(
        async () => (await stack.api.history(runId)).filter(({ type }) => type === 'llm.generation').length >= 2,
      );
      await expectRecorded(runId, 'exec');
    } finally {
      await proxy.stop();
    }
    expect(proxy.output).not.toContain(VENDOR_KEY);
  });

  test('under `runfeed exec`', async () => {
    const runId = newRunId();
    const withOverride = ['sh', '-c', '"$@" -c model_providers.runfeed.base_url="$OPENAI_BASE_URL"', 'sh'];
    const settings = { ...runfeedEnv(), OPENAI_BASE_URL: `${vendor.url}/v1` };

    expect(await runCodex([...exec(runId), ...withOverride, ...codex], `${vendor.url}/v1`, settings)).toEqual(direct);
    await expectRecorded(runId, 'exec');
    expect((await stack.api.run(runId)).status).toBe('completed');
  });
});
