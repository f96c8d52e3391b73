import { execSync } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { descendants, stillRunning } from '../support/process-table.js';
import { ROOT, type TestProcess } from '../support/processes.js';
import { removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { readBanner, runEvents } from '../support/up.js';
import {
  HOOKS,
  installAlone,
  measureInstall,
  ONE_COPY,
  READER,
  SMALL_AGENT,
  tarballOf,
  TYPED_USE,
} from './packages.js';
import { copySources, INSTALL_TIMEOUT_MS, run, start } from './support.js';

const isRoot = process.getuid!() === 0;
const folder = temporaryDirectory();
const origin = join(folder, 'origin');
const home = join(folder, 'home');
const clone = join(home, 'runfeed');
const id = (flag: string) => Number(execSync(`id ${flag} nobody`));
const ordinaryUser = isRoot ? { uid: id('-u'), gid: id('-g'), env: { HOME: home, PORT: '0' } } : { env: { PORT: '0' } };
const inClone = { ...ordinaryUser, cwd: clone, detached: true };
let up: TestProcess | undefined;

const AGENT = `
import { connect } from 'runfeed/emitter';
const feed = await connect({ url: process.argv[2]!, apiKey: process.argv[3]! });
await feed.run({ id: 'installed' }, async (run) => {
  run.text('Hello');
  // @ts-expect-error With the types missing, this line would pass.
  void run.noSuchMethod;
});
await feed.close();
`;

beforeAll(async () => {
  chmodSync(folder, 0o755);
  copySources(origin);
  const commit = 'git -c user.name=test -c user.email=test@example.com -c commit.gpgsign=false commit -qm Sources';
  execSync(`git init -q && git add -A && ${commit} && git clone -q --no-hardlinks . ${clone}`, { cwd: origin });
  if (isRoot) execSync(`chown -R ${id('-u')}:${id('-g')} ${home}`);
});
afterEach(() => up?.stop());
afterAll(() => removeDirectory(folder), INSTALL_TIMEOUT_MS);

let packing: Promise<string> | undefined;
/** Packs once, from the build that the clone already has. */
const pack = () => (packing ??= run('npm run pack', inClone));

async function pressCtrlC(foreground: TestProcess) {
  const children = descendants(foreground.pid);
  process.kill(-foreground.pid, 'SIGINT');
  await foreground.exited;
  expect(stillRunning(children)).toEqual([]);
}

/** Installs Runfeed in a new project that only its owner can enter, and runs a typed agent against `runfeed up`. */
async function expectInstallToWork(name: string, installArguments: string) {
  const cwd = join(folder, name);
  mkdirSync(cwd, { mode: 0o700 });
  writeFileSync(join(cwd, 'package.json'), '{"type":"module"}');
  await run(`npm install --prefer-offline ${installArguments}`, { cwd });

  up = start('npx --no -- runfeed up', { cwd, env: { PORT: '0' }, detached: true });
  const banner = await readBanner(up, INSTALL_TIMEOUT_MS);
  writeFileSync(join(cwd, 'agent.ts'), AGENT);
  const types = `--types node --typeRoots "${ROOT}node_modules/@types"`;
  await run(`"${ROOT}node_modules/.bin/tsc" --strict --module nodenext ${types} agent.ts`, { cwd });
  await run(`node agent.js ${banner.url} ${banner.apiKey}`, { cwd });
  const { data } = await runEvents(banner, 'installed');
  expect(data.map(({ type }) => type)).toEqual(['run.started', 'text.delta', 'run.completed']);

  const postgres = descendants(up.pid).find(({ command }) => command.includes('bin/postgres'));
  expect(postgres?.uid).toBeGreaterThan(0);
  expect(statSync(cwd).mode & 0o777).toBe(0o700);
  await pressCtrlC(up);
}

describe('a fresh clone, as an ordinary user', () => {
  test(
    '`npm start` installs, builds and runs, and each suggestion works',
    async () => {
      up = start('npm start', inClone);
      const banner = await readBanner(up, INSTALL_TIMEOUT_MS);
      expect(up.stderr).toMatch(/Installing[^]*Building/);

      const [curl] = up.stdout.match(/curl [^]*'/)!;
      expect(JSON.parse(await run(curl, inClone))).toMatchObject({ last_sequence: 1 });
      await runEvents(banner, 'hello', { type: 'run.completed' });
      expect(await run('npx runfeed tail hello', inClone)).toContain('Hello');
      await run('npx runfeed demo', inClone);
      const headers = { authorization: `Bearer ${banner.apiKey}` };
      await until(async () => (await (await fetch(`${banner.url}/v1/runs`, { headers })).json()).data.length === 2);
      await pressCtrlC(up);
    },
    INSTALL_TIMEOUT_MS,
  );

  test('the next start neither installs nor builds, has the data, and stops when npm gets SIGTERM', async () => {
    up = start('npm start', inClone);
    const banner = await readBanner(up);
    expect(up.stderr).toBe('');
    expect((await runEvents(banner, 'hello')).data).toHaveLength(2);
    const children = descendants(up.pid);
    await up.stop();
    expect(stillRunning(children)).toEqual([]);
    expect(await run('git status --porcelain', inClone)).toBe('');
  });
});

describe('the small packages', () => {
  const project = (lib: string) => join(folder, lib);
  const tool = (name: string) => `"${ROOT}node_modules/.bin/${name}"`;

  beforeAll(async () => {
    await pack();
    for (const lib of ['emitter', 'client']) await installAlone(tarballOf(clone, `runfeed-${lib}`), project(lib));
  }, INSTALL_TIMEOUT_MS);

  test('packing leaves the clone clean', async () => {
    expect(await run('git status --porcelain', inClone)).toBe('');
  });

  describe.each(['emitter', 'client'] as const)('@runfeed/%s', (lib) => {
    const cwd = project(lib);

    test('brings at most 3 packages and 1.5 MB, with a README', () => {
      const { packages, bytes } = measureInstall(cwd);
      expect(packages).toContain(`node_modules/@runfeed/${lib}`);
      expect(packages.length).toBeLessThanOrEqual(3);
      expect(bytes).toBeLessThanOrEqual(1_500_000);
      expect(readFileSync(join(cwd, 'node_modules/@runfeed', lib, 'README.md'), 'utf8')).toContain(`# @runfeed/${lib}`);
    });

    test('passes publint and @arethetypeswrong/cli', async () => {
      const tarball = tarballOf(clone, `runfeed-${lib}`);
      await run(`${tool('publint')} run --strict ${tarball}`, { cwd });
      await run(`${tool('attw')} --no-definitely-typed ${tarball}`, { cwd });
    });

    test('has types that need nothing else, for import and for require', async () => {
      for (const file of ['typed.mts', 'typed.cts']) writeFileSync(join(cwd, file), TYPED_USE[lib]);
      await run(`${tool('tsc')} --strict --noEmit --target es2022 --module node16 typed.mts typed.cts`, { cwd });
    });

    test(`gives import and require one copy of all that runfeed/${lib} exports`, async () => {
      writeFileSync(join(cwd, 'one-copy.cjs'), ONE_COPY);
      const shared = await run(`node one-copy.cjs @runfeed/${lib}`, { cwd });
      expect(shared).toBe(
        await run(`node -e "import('runfeed/${lib}').then((all) => console.log(Object.keys(all).join()))"`, inClone),
      );
    });
  });

  test('@runfeed/copilotkit passes publint, and brings nothing but its peers', async () => {
    const cwd = project('copilotkit');
    const tarball = tarballOf(clone, 'runfeed-copilotkit');
    await installAlone(`--legacy-peer-deps ${tarball}`, cwd);
    expect(measureInstall(cwd).packages).toEqual(['node_modules/@runfeed/copilotkit']);
    await run(`${tool('publint')} run --strict ${tarball}`, { cwd });
  });

  test('the hooks work with React 18, the oldest that the client allows', async () => {
    const cwd = project('hooks');
    await installAlone(`${tarballOf(clone, 'runfeed-client')} react@18 react-dom@18`, cwd);
    writeFileSync(join(cwd, 'hooks.mjs'), HOOKS);
    expect(await run('node hooks.mjs', { cwd })).toBe('waitingfalse\n');
  });

  test('the emitter passes on the licence of rxjs', () => {
    const notices = join(project('emitter'), 'node_modules/@runfeed/emitter/THIRD-PARTY-NOTICES.txt');
    expect(readFileSync(notices, 'utf8')).toMatch(/rxjs[^]*Apache License/);
  });

  test('the client reads what the emitter sends: as installed, bundled, and over NATS once `nats` is there', async () => {
    up = start('npm start', inClone);
    const { url, apiKey, natsUrl } = await readBanner(up);
    const cwd = project('emitter');
    writeFileSync(join(cwd, 'agent.mjs'), SMALL_AGENT);
    writeFileSync(join(project('client'), 'reader.cjs'), READER);
    const expectDelivery = async (agent: string, target: string, runId: string) => {
      await run(`node ${agent} ${target} ${apiKey} ${runId}`, { cwd });
      const types = await run(`node reader.cjs ${url} ${apiKey} ${runId}`, { cwd: project('client') });
      expect(types).toBe('run.started\ntext.delta\nrun.completed\n');
    };

    await expectDelivery('agent.mjs', url, 'over-http');
    for (const platform of ['node', 'browser', 'neutral']) {
      const flags = `--bundle --format=esm --platform=${platform} --external:node:async_hooks`;
      await run(`${tool('esbuild')} agent.mjs ${flags} --outfile=${platform}.mjs`, { cwd });
      await expectDelivery(`${platform}.mjs`, url, `bundled-for-${platform}`);
    }
    await expect(run(`node agent.mjs ${natsUrl}`, { cwd })).rejects.toThrow('npm install nats');
    await run('npm install --prefer-offline --no-audit nats@2', { cwd });
    await expectDelivery('agent.mjs', natsUrl, 'over-nats');
  });
});

describe(`installed in a folder that only ${isRoot ? 'root' : 'its owner'} can enter`, () => {
  test(
    'from the tarball, with install scripts skipped',
    async () => {
      await pack();
      await expectInstallToWork('packed', `--ignore-scripts ${tarballOf(clone, 'runfeed')}`);
    },
    INSTALL_TIMEOUT_MS,
  );

  test('from a git URL', () => expectInstallToWork('from-git', `git+file://${origin}`), INSTALL_TIMEOUT_MS);
});
