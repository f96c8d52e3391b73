import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build } from 'esbuild';
import { newRunId, runPath, textOf } from '../support/api.js';
import { ROOT, TestProcess } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const RELEASE = '3de438e';
const AGENT = `
  const [emitter, url, apiKey, id] = process.argv.slice(1);
  require(emitter).connect({ url, apiKey }).then(async (feed) => {
    await feed.run({ id, labels: { user: '7' } }, async (run) => {
      run.text('Hello, ');
      run.text(await run.ask({ request_id: 'name' }));
      await run.flush();
      console.log('waiting');
      await new Promise((resolve) => run.signal.addEventListener('abort', resolve));
    }).catch((error) => console.log(error.runStatus, error.reason));
    await feed.close();
  });`;

const hasRelease = spawnSync('git', ['cat-file', '-e', `${RELEASE}^{commit}`], { cwd: ROOT }).status === 0;
const title = hasRelease ? 'the released emitter' : `the released emitter (commit ${RELEASE} is not in this copy)`;

(hasRelease ? describe : describe.skip)(title, () => {
  let stack: Stack;
  let folder: string;
  const agents: TestProcess[] = [];

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'runfeed-released-'));
    const input = execFileSync('git', ['archive', RELEASE, 'libs'], { cwd: ROOT, maxBuffer: 2 ** 26 });
    execFileSync('tar', ['-x', '-C', folder], { input });
    const libs = {
      name: 'libs',
      setup: (bundler) =>
        bundler.onResolve({ filter: /^#libs\// }, ({ path }) => ({
          path: join(folder, path.slice(1), 'src/index.ts'),
        })),
    };
    await build({
      entryPoints: [join(folder, 'libs/emitter/src/index.ts')],
      outfile: join(folder, 'emitter.cjs'),
      bundle: true,
      platform: 'node',
      target: 'es2022',
      nodePaths: [join(ROOT, 'node_modules')],
      plugins: [libs],
    });
    stack = await startStack();
  });
  afterAll(async () => {
    await Promise.all([stack?.stop(), ...agents.map((agent) => agent.stop())]);
    rmSync(folder, { recursive: true });
  });

  test.each(['HTTP', 'NATS'])('publishes, is answered and hears a cancel over %s', async (transport) => {
    const id = newRunId();
    const url = transport === 'HTTP' ? stack.url : stack.nats.url;
    const args = ['--input-type=commonjs', '-e', AGENT, join(folder, 'emitter.cjs'), url, API_KEY, id];
    const agent = new TestProcess(process.execPath, args, { cwd: folder });
    agents.push(agent);
    await until(async () => (await stack.api.post(`${runPath(id)}/inputs/name`, { value: 'Ada' })).status === 200);
    await agent.waitForOutput(/waiting/);
    expect((await stack.api.post(`${runPath(id)}/messages`, { text: 'It has no inbox' })).status).toBe(200);
    await stack.api.post(`${runPath(id)}/cancel`, { reason: 'enough' });
    await agent.waitForOutput(/cancelled enough/);
    expect((await agent.exited).code).toBe(0);
    expect(textOf(await stack.api.history(id))).toBe('Hello, Ada');
    expect(await stack.api.run(id)).toMatchObject({ status: 'cancelled', labels: { user: '7' }, last_sequence: 7 });
  });
});
