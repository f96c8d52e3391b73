import { writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { Api, delta, newRunId, textOf } from '../support/api.js';
import { TestProcess } from '../support/processes.js';
import { freePort, removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const READ_TIMEOUT = 3;
const HEARTBEAT = 1;

let stack: Stack;
let nginx: TestProcess;
let directory: string;
/** Through nginx, to an instance with frequent heartbeats and to one with next to none. */
let beating: Api;
let silent: Api;

beforeAll(async () => {
  stack = await startStack({ apps: ['sse'], env: { RUNFEED_HEARTBEAT_INTERVAL: String(HEARTBEAT) } });
  const quiet = await stack.start('sse', { RUNFEED_HEARTBEAT_INTERVAL: '300' });
  const port = await freePort();
  directory = temporaryDirectory();
  // Apart from the short timeout, these lines only keep nginx to one process and one directory.
  writeFileSync(
    join(directory, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; error_log stderr;
    events {}
    http {
      access_log off;
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`).join(' ')}
      proxy_read_timeout ${READ_TIMEOUT}s;
      server {
        listen 127.0.0.1:${port};
        location / { proxy_pass ${stack.url}; }
        location /silent/ { proxy_pass ${quiet.url}/; }
        location /patient/ { proxy_pass ${quiet.url}/; proxy_read_timeout 1h; }
      }
    }`,
  );
  nginx = new TestProcess('nginx', ['-p', directory, '-c', 'nginx.conf', '-e', 'stderr'], {
    env: { PATH: [process.env.PATH, '/usr/sbin'].join(delimiter) },
  });
  beating = new Api(`http://127.0.0.1:${port}`, API_KEY);
  silent = new Api(`${beating.url}/silent`, API_KEY);
  await Promise.race([
    until(async () => (await beating.get('/readyz')).status === 200, 'nginx'),
    nginx.exited.then(({ stderr }) => Promise.reject(new Error(`nginx exited: ${stderr}`))),
  ]);
});

afterAll(async () => {
  await Promise.allSettled([nginx?.stop(), stack?.stop()]);
  if (directory) await removeDirectory(directory);
});

test('nginx passes each event on before the next is published', async () => {
  const runId = newRunId();
  // With no heartbeat and no timeout, nothing else could flush a buffer.
  const api = new Api(`${beating.url}/patient`, API_KEY);
  const reader = await api.stream(runId);
  for (const [index, text] of ['a', 'b', 'c'].entries()) {
    await api.publish(runId, delta(text));
    await reader.waitFor(index + 1);
  }
  expect(reader.closed).toBe(false);
  expect(textOf(await reader.close())).toBe('abc');
});

test('heartbeats hold a stream through a silence that makes nginx cut one without them', async () => {
  const runId = newRunId();
  await beating.publish(runId, delta('before '));
  const [held, heldMany, cut] = await Promise.all([
    beating.stream(runId),
    beating.open(`/v1/stream?run=${runId}`),
    silent.stream(runId),
  ]);
  expect(textOf(await cut.done)).toBe('before ');
  await nginx.waitForOutput(/upstream timed out/);
  await until(() => held.raw.split(': keepalive').length > (2 * READ_TIMEOUT) / HEARTBEAT, 'twice the timeout');

  await beating.publish(runId, [delta('after'), { type: 'run.completed' }]);
  for (const reader of [held, heldMany]) expect(textOf(await reader.done)).toBe('before after');
});
