import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Webhook } from 'standardwebhooks';
import { delta } from '../support/api.js';
import { ROOT, runCli, spawnCli, TestProcess } from '../support/processes.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack } from '../support/stack.js';

let stack, env, receiver;
const processes = [];
const ENDING = { type: 'run.completed' };
const newSecret = () => `whsec_${randomBytes(32).toString('base64')}`;
const webhooks = (...args) => runCli(['webhooks', ...args], { env });
const endpointAt = (id) => stack.api.get(`/v1/webhooks/${id}`);
const started = (process) => (processes.push(process), process);
const jsonLines = (text) =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));

async function output(...args) {
  const { code, stdout, stderr } = await webhooks(...args);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout;
}

beforeAll(async () => {
  stack = await startStack({ apps: ['sse', 'webhook-dispatcher'], env: { RUNFEED_WEBHOOK_RETRY_SCHEDULE: '0.05' } });
  env = { RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY };
  receiver = await Receiver.start();
});
afterEach(() => Promise.all(processes.splice(0).map((process) => process.stop())));
afterAll(() => Promise.all([receiver.close(), stack.stop()]));

test('a misspelt type is warned of, and dead letters that a replay leaves out are dismissed', async () => {
  const added = await webhooks('add', receiver.url, '--types', 'progress,tools.*', '--run', 'slip', '--json');
  expect(added.stderr).toMatch(/^Warning: .*Did you mean "tool\.\*"/);
  const { id } = JSON.parse(added.stdout);
  await stack.api.publish('slip', [{ type: 'progress' }]);
  await until(async () => (await endpointAt(id)).body.dead_letters);
  await stack.api.request('PATCH', `/v1/webhooks/${id}`, { types: ['tool.*'] });
  const [list, replay] = await Promise.all([output('list', '--dead-letters'), webhooks('replay', id, '--since', '1h')]);
  expect(list).toContain('dead letters: 1');
  expect(replay).toMatchObject({ stdout: 'Nothing was queued.\n', stderr: expect.stringContaining('type "progress"') });
  expect(await output('dismiss', id, '--run', 'slip')).toBe('Dismissed 1 dead letter.\n');
  await stack.api.request('DELETE', `/v1/webhooks/${id}`);
  receiver.arrivals.length = 0;
});

test('an endpoint is added, fails, is inspected, replayed, rotated and removed', async () => {
  const flags = ['--types', 'progress,run.*', '--run', 'cli', '--header', 'X-Team: a:b', '--concurrency', '2'];
  const [, id, secret] = (await output('add', receiver.url, ...flags)).match(/Added (\S+)\.\n.* (whsec_\S+)\n/);
  receiver.secret = secret;
  receiver.respond = (_, response) => void response.writeHead(500).end('out of\n\x1b[31morder');
  await stack.api.publish('cli', [{ type: 'progress' }]);
  await until(async () => (await stack.api.get(`/v1/webhooks/${id}/dead-letters`)).body.data.length);
  expect(receiver.arrivals[0]).toMatchObject({ verified: true, headers: { 'x-team': 'a:b' } });

  const [list, attempts, dead] = await Promise.all([
    output('list'),
    output('attempts', id, '--run', 'cli', '--failed', '--limit', '1'),
    output('dead-letters', id),
  ]);
  expect(list).toMatch(new RegExp(`${id} +active.* ${receiver.url} +progress,run\\.\\* run=cli`));
  expect(attempts).toMatch(/^TIME.*\n\S+ +cli +1 +progress +2 .*500.* out of .*order\n$/);
  expect(attempts).not.toContain('\x1b');
  expect(dead).toMatch(/cli +1 +progress +2 .*500/);
  expect(await webhooks('test', id)).toMatchObject({ code: 2, stdout: expect.stringMatching(/^Failed: .*500/) });

  const accepted = [];
  receiver.respond = ({ event }) => (accepted.push(event.type), 204);
  expect(await output('pause', id)).toBe(`${id} is paused.\n`);
  expect(await output('replay', id, '--since', '2h')).toMatch(/^Queued deliveries of 1 run\.\nThe endpoint is paused/);
  expect(await output('resume', id)).toBe(`${id} is active.\n`);
  await until(() => accepted.length === 1);
  await output('replay', id, '--run', 'cli', '--sequence', '1');
  await until(() => accepted.length === 2);

  receiver.secret = JSON.parse(await output('rotate', id, '--json')).secret;
  expect(receiver.secret).not.toBe(secret);
  expect(await output('test', id)).toMatch(/^Delivered: HTTP 204/);
  expect(accepted).toEqual(['progress', 'progress', 'webhook.test']);
  await output('remove', id);
  expect((await endpointAt(id)).status).toBe(404);
});

test('list reads every page', async () => {
  const create = () => stack.api.post('/v1/webhooks', { url: receiver.url, run_id: 'unused' });
  const ids = (await Promise.all(Array.from({ length: 101 }, create))).map(({ body }) => body.id);
  expect(jsonLines(await output('list', '--json')).map(({ id }) => id)).toEqual(expect.arrayContaining(ids));
});

test.each([
  [['webhooks', 'remove', 'wh_none'], 'There is no webhook "wh_none"'],
  [['webhooks', 'replay', 'wh_none', '--sequence', '1'], 'Give either --run'],
  [['listen', '--preset', 'loud'], 'There is no preset "loud"'],
  [['listen', '--secret', 'whsec_!'], 'The secret must be'],
  [['listen', '--secret', 'whsec_AAAA', '--run', 'a'], 'are set by `runfeed webhooks add`'],
])('%j fails in one line', async (args, cause) => {
  const { code, stderr } = await runCli(args, { env });
  expect([code, stderr.split('\n')]).toEqual([1, [expect.stringContaining(cause), '']]);
});

test('listen registers itself, prints batches exactly, and removes its endpoint when stopped', async () => {
  const listen = started(spawnCli(['listen', '--json', '--run', 'heard', '--types', '*', '--batch-wait', '0'], env));
  const [, id] = await listen.waitForOutput(/ as (\S+)\. /);
  await stack.api.publish('heard', [delta('a\0\ud800')]);
  await stack.api.publish('heard', '[{"type":"progress","data":{"n":9007199254740993}},{"type":"run.completed"}]');
  await listen.waitForOutput(/run\.completed.*\n/);
  expect(jsonLines(listen.stdout)).toEqual(await stack.api.history('heard'));
  expect(listen.stdout).toContain('9007199254740993');
  listen.signal('SIGINT');
  expect((await listen.exited).code).toBe(0);
  expect((await endpointAt(id)).status).toBe(404);
});

test('listen removes its endpoint when its reader leaves', async () => {
  const script = '"$0" dist/apps/cli/src/main.js listen --run piped | true';
  const listen = started(new TestProcess('sh', ['-c', script, process.execPath], { cwd: ROOT, env }));
  const [, id] = await listen.waitForOutput(/ as (\S+)\. /);
  await stack.api.publish('piped', [ENDING]);
  await listen.exited;
  expect((await endpointAt(id)).status).toBe(404);
});

describe('a receiver takes deliveries, also batched and doubly signed, and refuses forgeries', () => {
  const manual = readFileSync(join(ROOT, 'docs/reference/webhooks.md'), 'utf8');
  const example = (heading) => manual.match(new RegExp(`^### ${heading}\\n.*?^\`\`\`\\w+\\n(.*?)^\`\`\``, 'ms'))[1];
  const hasPython = spawnSync('python3', ['-c', '"".removeprefix']).status === 0;

  async function check(runId, start) {
    const secret = newSecret();
    const child = started(start({ RUNFEED_WEBHOOK_SECRET: secret, PORT: '0' }));
    const url = `http://127.0.0.1:${(await child.waitForOutput(/Listening on (?:\S+:)?(\d+)[.\n]/))[1]}/hook`;
    const printed = (pattern) => child.waitForOutput(new RegExp(`${runId} +${pattern}`));

    const { body: endpoint } = await stack.api.post('/v1/webhooks', { url, secret, run_id: runId });
    const path = `/v1/webhooks/${endpoint.id}`;
    await stack.api.publish(runId, [{ type: 'progress', data: { text: 'é😀\u2028' } }]);
    await printed('1 progress');
    await stack.api.post(`${path}/rotate`);
    await stack.api.request('PATCH', path, { batch: { max_wait: 0 } });
    expect((await stack.api.post(`${path}/test`)).body).toMatchObject({ succeeded: true });
    await stack.api.publish(runId, [{ type: 'checkpoint' }, ENDING]);
    await printed('2 checkpoint[^]*3 run.completed');

    const body = JSON.stringify({ run_id: runId, sequence: 4, type: 'genuine' });
    const send = async ({ key = secret, age = 0, sent = body, headers = {} }) => {
      const time = new Date(Date.now() - age * 1000);
      const signed = {
        'webhook-id': 'msg_1',
        'webhook-timestamp': String(Math.floor(time.getTime() / 1000)),
        'webhook-signature': `v1,AAAA ${new Webhook(key).sign('msg_1', time, body)} v2,AAAA`,
      };
      return (await fetch(url, { method: 'POST', body: sent, headers: { ...signed, ...headers } })).status;
    };
    const forgeries = [
      { key: newSecret() },
      { sent: body.replace('genuine', 'forged') },
      { age: 600 },
      { age: -600 },
      { headers: { 'webhook-id': 'msg_2' } },
      { headers: { 'webhook-timestamp': 'now' } },
      { headers: { 'webhook-signature': '' } },
      { headers: { 'webhook-signature': 'v1,é' } },
    ];
    expect(await Promise.all(forgeries.map(send))).toEqual(forgeries.map(() => 401));
    expect(await send({})).toBe(204);
    expect((await child.stop()).stdout.match(/genuine|forged/g)).toEqual(['genuine']);
  }

  test('runfeed listen with a secret', () => check('listen', (env) => spawnCli(['listen', '--port', '0'], env)));

  test("the manual's Node receiver", () =>
    check(
      'node',
      (env) => new TestProcess(process.execPath, ['--input-type=module', '-e', example('Node')], { cwd: ROOT, env }),
    ));

  (hasPython ? test : test.skip)("the manual's Python receiver (needs python3, 3.9 or later)", () =>
    check('python', (env) => new TestProcess('python3', ['-c', example('Python')], { env })),
  );
});
