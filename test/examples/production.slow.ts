// Follows docs/guides/production.md as it is printed, from step 2 on. Only hosts, ports and paths are replaced.
// test/install covers step 1.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { findNatsServer } from '#libs/embedded';
import { makeCertificate } from '../support/certificates.js';
import { CLI, ROOT, TestProcess } from '../support/processes.js';
import { freePort, query, removeDirectory, startPostgres, temporaryDirectory, until } from '../support/servers.js';

const guide = readFileSync(join(ROOT, 'docs/guides/production.md'), 'utf8');
const cwd = temporaryDirectory();
const cleanups: (() => unknown)[] = [() => removeDirectory(cwd)];

afterAll(async () => {
  for (const cleanup of cleanups.reverse()) await cleanup();
});

function blocksOf(step: number, replacements: Record<string, string>) {
  const section = guide.split(/^## /m).find((text) => text.startsWith(`${step}. `))!;
  const replaced = section.replace(new RegExp(Object.keys(replacements).join('|'), 'g'), (old) => replacements[old]!);
  return [...replaced.matchAll(/^```\w+\n(.*?)\n```/gms)].map((match) => match[1]!);
}

function installCli() {
  mkdirSync(join(cwd, 'node_modules/.bin'), { recursive: true });
  const script = `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"\n`;
  writeFileSync(join(cwd, 'node_modules/.bin/runfeed'), script, { mode: 0o755 });
}

/** Apart from `site`, these lines only keep nginx to one process and one folder. */
function nginxConfig(site: string) {
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`);
  return `daemon off; master_process off; pid nginx.pid; events {} http { access_log off; ${folders.join(' ')}\n${site}\n}`;
}

test('the production guide leads to a run that is published and read over HTTPS, and stored', async () => {
  const postgres = await startPostgres();
  cleanups.push(() => postgres.dispose());
  const site = `127.0.0.1:${await freePort()}`;
  const replacements = {
    '127.0.0.1:5432': new URL(postgres.url).host,
    'listen 443': `listen ${site}`,
    'https://runfeed.example.com': `https://${site}`,
    '/etc/runfeed': cwd,
    '/var/log/nginx': cwd,
  };
  for (const port of [4222, 4280, 4281, 4282]) replacements[port] = String(await freePort());
  const step = (number: number) => blocksOf(number, replacements);

  installCli();
  const ca = makeCertificate(cwd, 'ca');
  makeCertificate(cwd, 'site', { ca, names: 'IP:127.0.0.1' });
  const PATH = [dirname(await findNatsServer()), process.env.PATH, '/usr/sbin'].join(delimiter);
  const env = { PATH, CURL_CA_BUNDLE: ca.cert, NODE_EXTRA_CA_CERTS: ca.cert, no_proxy: '127.0.0.1' };
  const [writeSettings, loadSettings] = step(3);
  const shell = (script: string) => new TestProcess('sh', ['-ec', script], { cwd, env });
  const run = (script: string) => shell(`${loadSettings}\n${script}`).exited;
  const start = (command: string) => {
    const server = shell(`${loadSettings}\nexec env ${command}`);
    cleanups.push(() => server.stop());
    return server;
  };

  for (const statement of step(2)[0]!.split('\n')) await query(postgres.url, statement);
  expect(await shell(writeSettings!).exited).toMatchObject({ code: 0 });

  const [natsConfig, startNats] = step(4);
  writeFileSync(join(cwd, 'nats.conf'), natsConfig!);
  await start(startNats!).waitForOutput(/Server is ready/);

  const [doctor, apps] = step(5);
  expect(await run(doctor!)).toMatchObject({ code: 0, stdout: expect.not.stringContaining('warning') });
  apps!.split('\n').forEach(start);
  for (const port of [4280, 4281, 4282]) {
    await until(async () => (await fetch(`http://127.0.0.1:${replacements[port]}/readyz`)).ok, `the app on ${port}`);
  }

  writeFileSync(join(cwd, 'nginx.conf'), nginxConfig(step(6)[0]!));
  start(`nginx -p ${cwd} -c nginx.conf -e stderr`);
  const statusOf = async (path) => (await run(`curl -so /dev/null -w '%{http_code}' 'https://${site}${path}'`)).stdout;
  await until(async () => (await statusOf('/healthz?token=secret')) === '200', 'nginx');

  expect(await run(step(7)[0]!)).toMatchObject({
    code: 0,
    stderr: '',
    stdout: expect.stringMatching(/"status":"ok".*Hello.*completed/s),
  });
  await until(async () => (await run(`runfeed runs --url https://${site}`)).stdout.includes('first_run'), 'the list');
  for (const path of ['/metrics', '/Metrics/']) expect(await statusOf(path)).toBe('404');
  const accessLog = readFileSync(join(cwd, 'runfeed.log'), 'utf8');
  expect(accessLog).toContain('/healthz');
  expect(accessLog).not.toContain('secret');
});
