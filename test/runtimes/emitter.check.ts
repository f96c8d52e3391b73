// This suite runs the emitter on Node, Bun, Deno and workerd, against a real server.
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build, type BuildOptions } from 'esbuild';
import { ensureInstalled } from '../../scripts/checkout.js';
import { newRunId, runPath, textOf } from '../support/api.js';
import { ROOT, TestProcess } from '../support/processes.js';
import { freePort, until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

type Call = (scenario: string, id?: string) => Promise<unknown>;

ensureInstalled('test/runtimes', { dev: true });

const HERE = join(ROOT, 'test/runtimes');
const scratch = mkdtempSync(join(tmpdir(), 'runfeed-runtimes-'));
const processes: TestProcess[] = [];
let stack: Stack;

beforeAll(async () => void (stack = await startStack({ apps: ['sse'] })));
afterAll(async () => {
  await Promise.all(processes.map((child) => child.stop()));
  await stack.stop();
  rmSync(scratch, { recursive: true });
});

/** npm installs the one package of the scope that fits this machine. */
function binary(scope: string, file: string) {
  const folder = join(HERE, 'node_modules', scope);
  return join(folder, readdirSync(folder).sort()[0]!, file);
}

function start(command: string, args: string[], env = {}) {
  const offline = { DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1', DENO_DIR: scratch, NO_COLOR: '1' };
  const child = new TestProcess(command, args, { cwd: scratch, env: { ...offline, ...env } });
  processes.push(child);
  return child;
}

async function answer(id: string) {
  await until(async () => (await stack.api.run(id)).open_questions.length > 0);
  await stack.api.publish(id, { type: 'input.provided', data: { request_id: 'city', value: 'Oslo' } });
}

function testScenarios(call: Call) {
  test('scopes and a piped model stream are stored', async () => {
    const id = newRunId();
    expect(await call('publish', id)).toBe('Grüße 🌊');
    const events = await stack.api.history(id);
    expect([textOf(events), events.at(-1).type]).toEqual(['Hi. Grüße 🌊', 'run.completed']);
    expect(events.find(({ type }) => type === 'tool.completed').data.result).toBe('AQID');
    expect((await stack.api.get(`${runPath(id)}/events`)).text).toContain('"from":18446744073709551616');
  });

  test('one question is answered, and another expires', async () => {
    const id = newRunId();
    const [result] = await Promise.all([call('ask', id), answer(id)]);
    expect(result).toEqual(['Oslo', 'question_timeout']);
  });

  test('a cancel stops a silent pipe', async () => {
    const id = newRunId();
    const cancel = until(() => stack.api.run(id)).then(() =>
      stack.api.post(`${runPath(id)}/cancel`, { reason: 'Enough' }),
    );
    const [result] = await Promise.all([call('cancel', id), cancel]);
    expect(result).toBe('cancelled: Enough');
  });
}

/** This folder has a package.json of its own, so the package's name does not resolve from here. */
function bundle(file: string, options: BuildOptions) {
  const alias = { 'runfeed/emitter': join(ROOT, 'dist/libs/emitter/src/index.js') };
  return build({ entryPoints: [join(HERE, file)], bundle: true, format: 'esm', alias, ...options });
}

describe.each([
  ['Node', process.execPath, []],
  ['Bun', binary('@oven', 'bin/bun'), ['--no-install']],
  [
    'Deno',
    binary('@deno', 'deno'),
    ['run', '--cached-only', '--no-lock', '--allow-env', '--allow-read', '--allow-net=127.0.0.1'],
  ],
])('on %s', (_, command, flags) => {
  // Inside the clone, the program can import the emitter by the package's name. Not in dist/, which other checks pack.
  const outfile = join(ROOT, 'tmp/runtime-check.js');
  beforeAll(() => bundle('program.js', { outfile, alias: {}, packages: 'external' }));
  afterAll(() => rmSync(outfile));

  async function call(SCENARIO: string, RUN_ID?: string, RUNFEED_URL = stack.url) {
    const env = { SCENARIO, RUN_ID, RUNFEED_URL, RUNFEED_API_KEY: API_KEY };
    const { code, stdout, stderr } = await start(command, [...flags, outfile], env).exited;
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    return JSON.parse(stdout);
  }

  describe('over HTTP', () => testScenarios(call));
  describe('over NATS', () => testScenarios((scenario, id) => call(scenario, id, stack.nats.url)));

  test('pending events keep the process alive, and a handle that only listens does not', async () => {
    const id = newRunId();
    await call('listen', id);
    expect(textOf(await stack.api.history(id))).toBe('Hi. Bye.');
  });
});

test.each(['browser', 'neutral'] as const)(
  'a %s bundle needs only node:async_hooks, and has no NATS',
  async (platform) => {
    const options = { platform, external: ['node:async_hooks'], write: false, metafile: true };
    const { metafile } = await bundle('worker.js', options);
    const inputs = Object.keys(metafile!.inputs);
    expect(inputs).toContainEqual(expect.stringMatching(/fetch-api/));
    expect(inputs.filter((path) => /libs\/log|node_modules\/nats/.test(path))).toEqual([]);
  },
);

test('a NATS URL without the nats package says what to install', async () => {
  const outdir = join(scratch, 'without-nats');
  const banner = { js: "const require = process.getBuiltinModule('module').createRequire(import.meta.url);" };
  await bundle('program.js', {
    outdir,
    outExtension: { '.js': '.mjs' },
    platform: 'node',
    splitting: true,
    external: ['nats'],
    banner,
  });
  const { stderr } = await start(process.execPath, [join(outdir, 'program.mjs')], { RUNFEED_URL: stack.nats.url })
    .exited;
  expect(stderr).toMatch(/RunfeedError: .*npm install nats/);
});

describe('on workerd, with one feed for all requests', () => {
  let url: string;
  const call: Call = async (action, id = '') => (await fetch(`${url}/${action}/${id}`)).json();

  beforeAll(async () => {
    const address = `127.0.0.1:${await freePort()}`;
    url = `http://${address}`;
    await bundle('worker.js', {
      outfile: join(scratch, 'worker.js'),
      conditions: ['workerd'],
      external: ['node:async_hooks'],
    });
    writeFileSync(
      join(scratch, 'config.capnp'),
      `using Workerd = import "/workerd/workerd.capnp";
      const config :Workerd.Config = (
        services = [
          (name = "runfeed", external = (address = "${new URL(stack.url).host}", http = ())),
          (name = "main", worker = (
            modules = [(name = "worker.js", esModule = embed "worker.js")],
            compatibilityDate = "2025-01-01",
            compatibilityFlags = ["nodejs_als"],
            bindings = [(name = "URL", text = "${stack.url}"), (name = "KEY", text = "${API_KEY}")],
            globalOutbound = "runfeed",
          )),
        ],
        sockets = [(name = "http", address = "${address}", http = (), service = "main")],
      );`,
    );
    const workerd = start(binary('@cloudflare', 'bin/workerd'), ['serve', 'config.capnp', '--control-fd=1']);
    await workerd.waitForOutput(/"listen"/);
  });

  testScenarios(call);

  test.each(['flush', 'close'])('a later %s stores what an ended request left unsent', async (action) => {
    const id = newRunId();
    expect([await call('leave', id), await call(action)]).toEqual([null, null]);
    expect((await stack.api.history(id)).map(({ type }) => type)).toEqual(['run.started', 'text.delta']);
  });

  test('a later request goes on with a run, and hears its answer', async () => {
    const id = newRunId();
    await call('leave', id);
    const finished = call('finish', id).then((result) => expect(result).toBe('Oslo'));
    await Promise.all([finished, answer(id)]);
    const events = await stack.api.history(id);
    expect([textOf(events), events.at(-1).type]).toEqual(['One. Two.', 'run.completed']);
  });

  test('a close finishes one that was dropped with its request', async () => {
    const id = newRunId();
    expect([await call('leave', id), await call('closeWithoutWaiting'), await call('close')]).toEqual([
      null,
      null,
      null,
    ]);
    expect(textOf(await stack.api.history(id))).toBe('One. ');
  });

  test('requests at the same time each get their own result', async () => {
    const publishing = Array.from({ length: 8 }, () => call('publish', newRunId()));
    expect(await Promise.all([call('flush'), ...publishing])).toEqual([null, ...Array(8).fill('Grüße 🌊')]);
  });

  test('a later request cancels a run', async () => {
    const id = newRunId();
    await call('leave', id);
    expect(await call('stop', id)).toBe(true);
    expect((await stack.api.run(id)).status).toBe('cancelled');
  });

  test('what cannot work here is refused with the reason', async () => {
    expect(await call('nats')).toMatch(/needs Node, Bun or Deno/);
  });

  test('a run id that a URL cannot hold works', async () => {
    expect(await call('dots')).toBe('stored');
  });
});
