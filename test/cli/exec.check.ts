import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { processTable } from '../support/process-table.js';
import { ROOT, runCli, spawnCli, TestProcess } from '../support/processes.js';
import { freePort, until } from '../support/servers.js';
import { API_KEY, startStack } from '../support/stack.js';

const KEY = 'vendor-key-0123456789';
let stack, vendor, env;
const received = [];
const chunk = (content, finish_reason = null) =>
  `data: ${JSON.stringify({ id: 'c', object: 'chat.completion.chunk', model: 'm', choices: [{ index: 0, delta: { content }, finish_reason }] })}\n\n`;
const WHOLE = `${chunk('High ')}${chunk('tide', 'stop')}data: [DONE]\n\n`;
/** `WHOLE`, as the `zstd` command compresses it. */
const WHOLE_ZSTD = Buffer.from(
  'KLUv/QRYTQQAookeH2Bn2wYAYJMaL/uts6SztH1MwT4PPQEGyFSWAIEqXQHnIAZEonBc4W5PpX1OgzSMLXtfbikNAFbTVYGj5sUa0MPvvdnLeOaemqU6ItwPUq2eOe4tUXnh0ZPfWSpOjl6wy0JjWTuZkjAanRb+3pgEAXx0/F3pmeJSJxUDEAcMoygSgiCLVAonEhwE',
  'base64',
);
const bodyOf = (content) => JSON.stringify({ model: 'm', stream: true, messages: [{ role: 'user', content }] });
const exec = (flags, script) => ['exec', ...flags, process.execPath, '-e', script];
const typesOf = async (id) => (await stack.api.history(id)).map(({ type }) => type);
/** Source for a command: `call(how)` gives the vendor's text, or `broken`. */
const CALL = `const call = (how) => fetch(process.env.OPENAI_BASE_URL + '/chat/completions?' + how, {
  method: 'POST', headers: { authorization: 'Bearer ${KEY}' }, body: ${JSON.stringify(bodyOf('When?'))},
}).then((response) => response.text()).catch(() => 'broken');`;

beforeAll(async () => {
  stack = await startStack({ apps: ['sse', 'persister'] });
  vendor = createServer(async (request, response) => {
    received.push(request);
    await once(request.resume(), 'end');
    const how = request.url.split('?')[1];
    if (how === 'refuse') response.writeHead(429).end(JSON.stringify({ error: { message: `Slow down, ${KEY}` } }));
    else if (how === 'break') response.write(chunk('Low '), () => response.destroy());
    else if (how === 'generate') response.end('{"model":"m","response":"Ebb","done":true,"context":[987654321]}\n');
    else if (how === 'zstd') response.writeHead(200, { 'content-encoding': 'zstd' }).end(WHOLE_ZSTD);
    else if (how === 'garbage') response.end('<html>');
    else if (how === 'hang') response.write(chunk('Low '));
    else response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(WHOLE));
  }).listen(0, '127.0.0.1');
  vendor.on('upgrade', (_request, socket) => {
    socket.write('HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
    socket.on('error', () => undefined).pipe(socket);
  });
  await once(vendor, 'listening');
  env = {
    RUNFEED_URL: stack.url,
    RUNFEED_API_KEY: API_KEY,
    OPENAI_BASE_URL: `http://127.0.0.1:${vendor.address().port}/v1`,
    no_proxy: '127.0.0.1',
  };
});
afterAll(() => (vendor.close().closeAllConnections(), stack.stop()));

test('a retried call shows once, with its errors and without the key', async () => {
  const script = `${CALL} (async () => console.log(JSON.stringify([await call('refuse'), await call('break'), await call('')])))()`;
  const { code, stdout, stderr } = await runCli(exec(['--run', 'retried', '--label', 'a:b'], script), { env });
  expect([code, stderr]).toEqual([0, `runfeed: run retried: ${stack.url}/#/runs/retried\n`]);
  expect(JSON.parse(stdout)).toEqual([expect.stringContaining(KEY), 'broken', WHOLE]);
  expect(await stack.api.run('retried')).toMatchObject({ status: 'completed', text: 'High tide', labels: { a: 'b' } });
  const history = await stack.api.history('retried');
  expect(history.filter(({ type }) => type === 'message.received')).toHaveLength(1);
  expect(history.filter(({ type }) => type === 'step.failed').map(({ data }) => data.error.message)).toEqual([
    'Slow down, [redacted]',
    expect.stringMatching(/broke off/),
  ]);
  expect(JSON.stringify(history)).not.toContain(KEY);
});

test('concurrent calls that time out and are made again show once each', async () => {
  const script = `const ask = (how, content) => fetch(process.env.OPENAI_BASE_URL + '/chat/completions?' + how, {
      method: 'POST', body: JSON.stringify({ messages: [{ role: 'user', content }] }) });
    (async () => {
      const readers = await Promise.all(['a', 'b'].map(async (content) => (await ask('hang', content)).body.getReader()));
      for (const reader of readers) await reader.read().then(() => reader.cancel());
      await (await fetch(process.env.OPENAI_BASE_URL + '/models')).text();
      for (const content of ['a', 'b']) await (await ask('', content)).text();
    })()`;
  await runCli(exec(['--run', 'timeouts'], script), { env });
  expect((await stack.api.run('timeouts')).text).toMatch(/^High tide\s*High tide$/);
});

test("an answer that is not understood reaches the command, with a warning, in the tenant's run", async () => {
  const script = `${CALL} call('garbage').then(console.log)`;
  const { code, stdout, stderr } = await runCli(exec(['--run', 'odd', '--tenant', 'acme'], script), { env });
  expect([code, stdout]).toEqual([0, '<html>\n']);
  expect(stderr).toMatch(/\?tenant=acme#\/runs\/odd\n.*warning: A model call/);
  expect(await stack.api.in('acme').run('odd')).toMatchObject({ status: 'completed' });
  expect((await stack.api.get('/v1/runs/odd')).status).toBe(404);
});

test('an answer in zstd is recorded', async () => {
  await runCli(exec(['--run', 'zstd'], `${CALL} call('zstd')`), { env });
  expect((await stack.api.run('zstd')).text).toBe('High tide');
});

test.each(['ftp://127.0.0.1', 'http://['])(
  'with the HTTPS_PROXY %s the command runs as it would alone',
  async (url) => {
    const script = `${CALL} call('').then((text) => console.log(process.env.OPENAI_BASE_URL, text))`;
    const own = { ...env, https_proxy: url };
    expect(await runCli(exec([], script), { env: own })).toMatchObject({
      code: 0,
      stdout: `${env.OPENAI_BASE_URL} ${WHOLE}\n`,
      stderr: expect.stringMatching(/warning: Nothing is recorded.*HTTPS_PROXY/),
    });
    expect(await runCli(['proxy'], { env: own })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/HTTPS_PROXY/),
    });
  },
);

test('the calls of an exec inside another count once', async () => {
  const inner = [process.execPath, join(ROOT, 'bin/runfeed.js'), ...exec(['--run', 'inner'], `${CALL} call('')`)];
  const { code, stderr } = await runCli(['exec', '--run', 'outer', '--', ...inner], { env });
  expect([code, stderr]).toEqual([0, expect.not.stringMatching(/no model call/)]);
  expect(received.at(-1).headers).not.toHaveProperty('runfeed-recorded');
  expect(await stack.api.run('inner')).toMatchObject({ text: 'High tide' });
  expect(await typesOf('outer')).toEqual(['run.started', 'run.completed']);
});

test("a local Ollama is reached past HTTP_PROXY and another vendor's bad URL, and its context is not stored", async () => {
  const script = `fetch(process.env.OLLAMA_HOST + '/api/generate?generate', { method: 'POST', body: '{"prompt":"Hi"}' })
    .then((response) => response.text()).then((text) => console.log(text, process.env.ANTHROPIC_BASE_URL))`;
  const http_proxy = `http://127.0.0.1:${await freePort()}`;
  const own = { OLLAMA_HOST: `:${vendor.address().port}`, ANTHROPIC_BASE_URL: 'nonsense', http_proxy };
  const no_proxy = new URL(stack.url).host;
  expect(await runCli(exec(['--run', 'local'], script), { env: { ...env, ...own, no_proxy } })).toMatchObject({
    stdout: expect.stringMatching(/987654321.*nonsense/s),
    stderr: expect.stringMatching(/warning: ANTHROPIC_BASE_URL is not/),
  });
  expect(await stack.api.run('local')).toMatchObject({ status: 'completed', text: 'Ebb' });
  expect(JSON.stringify(await stack.api.history('local'))).not.toContain('987654321');
});

test('exec ends as its command does, and the flags after the command are its own', async () => {
  const [failed, killed, missing, unusable] = await Promise.all([
    runCli(['exec', '--run', 'three', 'sh', '-c', 'echo "$@"; cat; exit 3', 'sh', '--run', '--version'], {
      env,
      stdin: 'in',
    }),
    runCli(['exec', '--', 'sh', '-c', 'kill -TERM $$'], { env }),
    runCli(['exec', '--run', 'missing', 'no-such-command'], { env }),
    runCli(['exec', '--run', 'unusable', join(ROOT, 'README.md/x')], { env }),
  ]);
  expect(failed).toMatchObject({
    code: 3,
    stdout: '--run --version\nin',
    stderr: expect.stringMatching(/no model call/),
  });
  expect(killed).toMatchObject({ code: null, signal: 'SIGTERM' });
  expect(missing).toMatchObject({ code: 127, stderr: expect.stringMatching(/no-such-command: command not found/) });
  expect(unusable).toMatchObject({ code: 126, stderr: expect.stringMatching(/cannot be run \(ENOTDIR/) });
  for (const id of ['three', 'missing', 'unusable'])
    expect(await stack.api.run(id)).toMatchObject({ status: 'failed' });
});

const COUNT_SIGNALS = `for (const name of ['SIGINT', 'SIGHUP']) process.on(name, () => console.log('got', name));
  process.on('SIGTERM', () => process.exit(7)); setTimeout(() => {}, 60_000); console.log('ready', process.ppid, process.stdin.isTTY)`;

test('signals reach the command', async () => {
  const cli = spawnCli(exec([], COUNT_SIGNALS), env);
  await cli.waitForOutput(/ready/);
  for (const signal of ['SIGINT', 'SIGHUP'] as const) {
    cli.signal(signal);
    await cli.waitForOutput(new RegExp(`got ${signal}`));
  }
  expect(await cli.stop()).toMatchObject({ code: 7 });
});

test('SIGKILL reaches the command and its children, but the end of the command leaves those alone', async () => {
  const killed = spawnCli(['exec', 'sh', '-c', 'sleep 50 & echo ready $$ $!; wait'], env);
  const [, ...pids] = await killed.waitForOutput(/ready (\d+) (\d+)/);
  killed.signal('SIGKILL');
  await until(() => !processTable().some(({ pid }) => pids.includes(String(pid))), 'the command to end');

  const { stdout } = await runCli(['exec', 'sh', '-c', '(sleep 1; echo later) &'], { env });
  expect(stdout).toBe('later\n');
});

// The flags are those of util-linux's `script`.
(process.platform === 'linux' ? test : test.skip)(
  'the command keeps its terminal, and gets one SIGINT for Ctrl-C',
  async () => {
    const line = 'exec "$NODE" bin/runfeed.js exec "$NODE" -e "$SOURCE"';
    const variables = { ...env, SHELL: '/bin/sh', NODE: process.execPath, SOURCE: COUNT_SIGNALS, NO_COLOR: '1' };
    const terminal = new TestProcess('script', ['-qec', line, '/dev/null'], { env: variables });
    const [, pid] = await terminal.waitForOutput(/ready (\d+) true/);
    terminal.stdin.write('\x03');
    await terminal.waitForOutput(/got SIGINT/);
    process.kill(Number(pid), 'SIGTERM');
    const { code, stdout } = await terminal.exited;
    expect([code, stdout.match(/got SIGINT/g).length]).toEqual([7, 1]);
  },
);

test('a cancel interrupts the command and kills its children, but an earlier cancel stops nothing', async () => {
  // A shell's background job ignores SIGINT, and holds standard output open until it is killed.
  const cli = spawnCli(['exec', '--run', 'stop', 'sh', '-c', 'sleep 300 & echo ready; wait'], env);
  await cli.waitForOutput(/ready/);
  await stack.api.stream('stop').then((stream) => stream.waitFor(1).then(() => stream.close()));
  await stack.api.post('/v1/runs/stop/cancel', {});
  expect(await cli.exited).toMatchObject({ signal: 'SIGINT', stderr: expect.stringMatching(/was cancelled/) });
  expect(await runCli(exec(['--run', 'stop'], `${CALL} call('').then(console.log)`), { env })).toMatchObject({
    code: 0,
    stdout: `${WHOLE}\n`,
    stderr: expect.stringMatching(/not recorded.*already ended/),
  });
});

test('the command works while Runfeed is down', async () => {
  const down = { ...env, RUNFEED_URL: `http://127.0.0.1:${await freePort()}` };
  expect(await runCli(exec([], `${CALL} call('').then(console.log)`), { env: down })).toMatchObject({
    code: 0,
    stdout: `${WHOLE}\n`,
    stderr: expect.stringMatching(/warning: Model calls are not recorded/),
  });
});

test('proxy records a call in the run that it names or in its own, and takes no destination from it', async () => {
  const cli = spawnCli(['proxy', '--port', '0', '--label', 'via:proxy'], env);
  try {
    const [, base, port] = await cli.waitForOutput(/OPENAI_BASE_URL=(\S+:(\d+)\/openai)/);
    const call = (how, headers = {}) =>
      fetch(`${base}/chat/completions?${how}`, {
        method: 'POST',
        headers: { ...headers, 'content-encoding': 'gzip' },
        body: gzipSync(bodyOf('When?')),
      });
    const raw = async (text) => Buffer.concat(await connect(Number(port), '127.0.0.1').end(text).toArray()).toString();

    const hanging = (await call('hang', { 'runfeed-run': 'job' })).body.getReader();
    await hanging.read();
    const vendorSide = once(received.at(-1).socket, 'close');
    await hanging.cancel();
    await vendorSide;
    expect(await (await call('', { 'runfeed-run': 'job' })).text()).toBe(WHOLE);
    expect(received.at(-1).headers).not.toHaveProperty('runfeed-run');
    expect(await (await call('')).text()).toBe(WHOLE);

    const socket = connect(Number(port), '127.0.0.1').setEncoding('utf8');
    socket.write('GET /openai/realtime HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
    expect((await once(socket, 'data'))[0]).toMatch(/^HTTP\/1.1 101/);
    socket.write('ping');
    expect(await once(socket, 'data')).toEqual(['ping']);
    socket.destroy();

    for (const target of [
      `${env.OPENAI_BASE_URL}/models`,
      `${env.OPENAI_BASE_URL.slice(5)}/models`,
      '/openai/%2e%2e/x',
    ])
      expect(await raw(`GET ${target} HTTP/1.1\r\nHost: x\r\n\r\n`)).toMatch(/^HTTP\/1.1 404/);
  } finally {
    await cli.stop();
  }
  expect(await cli.exited).toMatchObject({ code: 0 });
  const [alone] = await until(async () => {
    const { data } = (await stack.api.get('/v1/runs?label=via:proxy&status=completed')).body;
    return data.length === 1 && data;
  });
  expect((await stack.api.run(alone.run_id)).text).toBe('High tide');
  expect(await stack.api.run('job')).toMatchObject({ status: 'running', text: 'High tide' });
  expect((await typesOf('job')).filter((type) => type === 'message.received')).toHaveLength(1);
});
