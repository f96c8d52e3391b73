import { readFileSync } from 'node:fs';
import { connect } from '#libs/emitter';
import { draftFromJson } from '#libs/events';
import { diagnoseLog, RunLog } from '#libs/log';
import { selectTrimLimits, Store } from '#libs/store';
import { cutKeepingHeads } from '../../apps/persister/src/retention/save-heads.js';
import { delta, runPath } from '../support/api.js';
import { messagesIn, withNats } from '../support/jetstream.js';
import { NatsCluster } from '../support/nats-cluster.js';
import { Receiver } from '../support/receiver.js';
import { startNats, until, type TestServer } from '../support/servers.js';
import { embedded } from '../support/shared-modules.js';
import { startStack, type Stack } from '../support/stack.js';

const MB = 2 ** 20;
const END = { type: 'run.completed' };
const cleanUps: (() => Promise<unknown>)[] = [];

afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

const urlOf = (nats: TestServer, user: string) => `nats://${user}:secret@${new URL(nats.url).host}`;
const user = (name: string, permissions = {}) => JSON.stringify({ user: name, password: 'secret', permissions });
const notes = (data = {}) => ({ events: [draftFromJson('a', { type: 'note', data })] });
const readyz = async (stack: Stack) => (await stack.api.get('/readyz')).body;
const post = (stack: Stack, id: string, events: unknown) => stack.api.post(`${runPath(id)}/events`, events);
const problems = async (url: string, settings = {}) =>
  (await diagnoseLog({ url, settings })).map((f) => `${f.severity}: ${f.problem} ${f.remedy}`).join('\n');
const api = (url: string, path: string, body?: object) =>
  withNats(url, async (nats) => (await nats.request(`$JS.API.${path}`, body && JSON.stringify(body))).json<any>()); // eslint-disable-line @typescript-eslint/no-explicit-any

/** A server with one account, whose user `admin` may do anything. */
async function startAccount(limits = '', { users = [] as string[], config = '', jetstream = '' } = {}) {
  const account = `jetstream: ${limits ? `{ ${limits} }` : 'enabled'}, users: [${[user('admin'), ...users].join()}]`;
  const nats = await startNats({ jetstream, config: `accounts { A { ${account} } }\n${config}` });
  cleanUps.push(() => nats.dispose());
  return { nats, url: urlOf(nats, 'admin') };
}

async function start(options: Parameters<typeof startStack>[0]) {
  const stack = await startStack(options);
  cleanUps.push(() => stack.stop());
  return stack;
}

async function open(url: string, settings?: object) {
  const log = await RunLog.connect({ url, settings });
  cleanUps.push(() => log.close());
  return log;
}

/** Publishes ever smaller ended runs until the smallest is refused. Gives the stored ones with their text. */
async function fill(stack: Stack) {
  const runs = new Map<string, string>();
  for (let size = 400_000, count = 0; size >= 1; count++) {
    const text = 'x'.repeat(size);
    const { status } = await post(stack, `run-${count}`, [delta(text), END]);
    if (status < 300) runs.set(`run-${count}`, text);
    else {
      expect(status).toBe(507);
      size = Math.floor(size / 8);
    }
  }
  return runs;
}

async function expectKept(stack: Stack, runs: Map<string, string>) {
  for (const [id, text] of runs) {
    expect(await stack.api.run(id)).toMatchObject({ status: 'completed', text, last_sequence: 2 });
    expect((await post(stack, id, delta('late'))).body.code).toBe('run_ended');
  }
}

describe('a full log', () => {
  test("empties itself when the account's quota is used up, and says meanwhile that it is full", async () => {
    const { nats, url } = await startAccount('max_file: 2MB');
    const stack = await start({ nats, apps: ['sse'], env: { NATS_URL: url, RUNFEED_REPLAY_WINDOW: '1' } });
    await stack.api.publish('open', delta('one '));
    const runs = await fill(stack);
    expect(await readyz(stack)).toMatchObject({ status: 'degraded', reasons: [expect.stringContaining('max_file')] });

    await stack.start('persister');
    // This writer keeps trying all through the trim.
    const written = await until(() => stack.api.publish('open', delta('two'.repeat(1_000))));
    expect(written.first_sequence).toBe(2);
    await until(async () => (await readyz(stack)).status === 'ok' && (await messagesIn(url)) === 0);
    await expectKept(stack, runs);
  });

  test('empties itself in a cluster whose quota is lowered, with two persisters at work', async () => {
    const cluster = await NatsCluster.start();
    for (const node of cluster.nodes.slice(1)) cleanUps.push(() => node.dispose());
    const env = { NATS_URL: cluster.url, RUNFEED_NATS_REPLICAS: '3', RUNFEED_REPLAY_WINDOW: '1' };
    const stack = await start({ nats: cluster.nodes[0], apps: ['sse'], env });
    const runs = new Map(['a', 'b', 'c'].map((id) => [id, id.repeat(400_000)]));
    for (const [id, text] of runs) await stack.api.publish(id, [delta(text), END]);
    await stack.api.publish('open', delta('one'));
    await cluster.setQuota(MB);
    await until(async () => (await readyz(stack)).status === 'degraded');

    await Promise.all([stack.start('persister'), stack.start('persister')]);
    await until(async () => (await messagesIn(cluster.url)) === 0 && (await readyz(stack)).status === 'ok');
    expect((await until(() => stack.api.publish('open', delta('two')))).first_sequence).toBe(2);
    await expectKept(stack, runs);
  });

  test('is trimmed when the server comes back with a store smaller than the log', async () => {
    const stack = await start({ apps: ['sse'], env: { RUNFEED_REPLAY_WINDOW: '1' } });
    const runs = new Map(['a', 'b', 'c', 'd', 'e', 'f'].map((id) => [id, id.repeat(400_000)]));
    for (const [id, text] of runs) await stack.api.publish(id, [delta(text), END]);
    await stack.nats.stop();
    const smaller = await embedded.startEmbeddedNats(stack.nats.directory, { jetstream: 'max_file_store: 2MB' });
    cleanUps.push(() => smaller.stop());
    await until(async () => (await post(stack, 'new', delta('x'))).body.detail.includes('max_file_store'));
    expect((await readyz(stack)).reasons).toEqual([expect.stringContaining('max_file_store')]);

    await stack.start('persister');
    await until(async () => (await messagesIn(stack.nats.url)) === 0 && (await readyz(stack)).status === 'ok');
    await stack.api.publish('new', delta('x'));
    await expectKept(stack, runs);
  });

  test('keeps writers out after a persister died between the cut and the heads, until another finishes', async () => {
    const stack = await start({ apps: ['sse', 'persister'] });
    const log = await open(stack.nats.url);
    const store = await Store.open(stack.databaseUrl);
    cleanUps.push(() => store.close());
    const cutAll = async () => {
      const { position } = (await log.status())[0]!;
      await until(async () => (await selectTrimLimits(store, 0)).every((mark) => mark.position >= position));
      await cutKeepingHeads(log, store, [position + 1]);
    };
    // An earlier trim has left this run a head, which must not pass for its latest.
    await stack.api.publish('trimmed', delta('al'));
    await until(async () => (await stack.query('SELECT FROM runfeed.runs WHERE in_log')).length === 1);
    await cutAll();
    await stack.api.publish('trimmed', [delta('so'), END]);
    await stack.api.publish('open', delta('one'));
    await stack.api.publish('ended', [delta('all'), END]);
    await until(async () => (await stack.query('SELECT FROM runfeed.runs WHERE in_log')).length === 3);
    await stack.apps.persister!.process.stop();
    await log.writePause.begin([0]);
    log.trimming.saveHead = () => Promise.reject(new Error('died'));
    await expect(cutAll()).rejects.toThrow('died');
    expect(await messagesIn(stack.nats.url)).toBe(0);

    expect(await stack.api.run('trimmed')).toMatchObject({ status: 'completed', text: 'also' });
    for (const id of ['open', 'ended', 'trimmed']) expect((await post(stack, id, delta('x'))).status).toBe(507);
    await expect(log.control.check('open', true)).rejects.toThrow('The log is full');
    expect(await stack.api.run('ended')).toMatchObject({ status: 'completed', text: 'all' });
    expect((await readyz(stack)).status).toBe('degraded');

    const persister = await stack.start('persister', { RUNFEED_REPLAY_WINDOW: '1' });
    expect((await until(() => stack.api.publish('open', delta('two')))).first_sequence).toBe(2);
    await expectKept(stack, new Map([['ended', 'all']]));
    expect(persister.process.output).not.toContain('wiped');
  });
});

describe('limits', () => {
  test.each([
    ['max_file: 1GB, max_bytes_required: true', {}, 'RUNFEED_LOG_MAX_BYTES'],
    ['max_streams: 2', {}, 'max_streams'],
    ['max_file: 1GB, disk_max_stream_bytes: 1MB', { maxBytes: 2 * MB }, 'disk_max_stream_bytes'],
  ])('%s is refused by name, and foreseen', async (limits, settings, name) => {
    const { url } = await startAccount(limits);
    expect(await problems(url, settings)).toMatch(new RegExp(`^error: .*${name}`));
    await expect(open(url, settings)).rejects.toThrow(name);
  });

  test('reservations beyond the quota, and replicas without a cluster, are refused by name', async () => {
    const { url } = await startAccount('max_file: 3MB');
    await expect(open(url, { replicas: 3 })).rejects.toThrow('RUNFEED_NATS_REPLICAS');
    await expect(open(url, { maxBytes: 2 * MB })).rejects.toThrow('lower RUNFEED_LOG_MAX_BYTES');
  });

  test('too few consumers or subscriptions and a small payload are named', async () => {
    const { url } = await startAccount('max_consumers: 1', { config: 'max_subscriptions: 10\nmax_payload: 2048' });
    const found = await problems(url);
    for (const limit of ['max_consumers is 1', 'only 10 subscriptions', 'max_payload of NATS is 2048'])
      expect(found).toMatch(new RegExp(`error: .*${limit}`));
  });

  test('it works where every stream needs a size, and the heads outgrow theirs', async () => {
    const { url } = await startAccount('max_file: 1GB, max_bytes_required: true', {
      config: 'max_payload: 65536',
      jetstream: 'limits { duplicate_window: "1s" }',
    });
    const log = await open(url, { maxBytes: MB });
    await log.append('a', notes({ large: 'x'.repeat(200_000) }));
    expect((await log.read('a', 0)).events[0]!.text).toContain('x'.repeat(200_000));
    const { header } = (await log.head('a'))!;
    const ids = Array.from({ length: 40 }, (_, index) => `run-${index}`);
    await Promise.all(ids.map((id) => log.trimming.saveHead(id, { ...header, write: 'w'.repeat(10_000) }, 1)));
    expect((await api(url, 'STREAM.INFO.RUNFEED_HEADS')).state.messages).toBe(40);
    expect(await problems(url, { maxBytes: MB })).toBe('');
  });

  test('a size set by hand stays, and changes that could lose events are named', async () => {
    const { url } = await startAccount();
    const log = await open(url, {});
    await log.append('a', notes());
    const { config, state } = await api(url, 'STREAM.INFO.RUNFEED_EVENTS_0');
    const change = (changes: object) => api(url, 'STREAM.UPDATE.RUNFEED_EVENTS_0', { ...config, ...changes });
    await change({ max_bytes: 64 * MB });
    await open(url, {});
    expect(await problems(url)).toBe('');
    expect(await api(url, 'STREAM.INFO.RUNFEED_EVENTS_0')).toMatchObject({ config: { max_bytes: 64 * MB }, state });

    for (const [changes, name] of [
      [{ max_age: 3600e9 }, 'max_age'],
      [{ max_msgs: 100, discard: 'old' }, 'max_msgs with discard old'],
      [{ max_bytes: MB, discard: 'old' }, 'max_bytes with discard old'],
      [{ max_msgs_per_subject: 5 }, 'max_msgs_per_subject'],
      [{ max_msg_size: 1_000 }, 'max_msg_size'],
      [{ allow_direct: false }, 'allow_direct'],
      [{ deny_purge: true }, 'deny_purge'],
    ] as const) {
      await change(changes);
      expect(await problems(url)).toMatch(new RegExp(`^error: The stream RUNFEED_EVENTS_0 .*${name}`));
      expect(await log.problems()).toEqual([expect.stringContaining(name)]);
    }
  });
});

describe('permissions', () => {
  function documented(role: string) {
    const page = readFileSync('docs/reference/operations.md', 'utf8');
    const subjects = (may: string) =>
      [...page.matchAll(new RegExp(`^\\| ${role} \\| ${may} \\|(.*)\\|$`, 'gm'))].flatMap(([, cell]) =>
        cell!.replaceAll('`', '').trim().split(' '),
      );
    return { publish: subjects('publish'), subscribe: subjects('subscribe') };
  }

  test('the documented ones are enough for the apps and an emitter', async () => {
    const users = ['app', 'emitter'].map((role) => user(role, documented(role)));
    const { nats, url } = await startAccount('max_streams: 3, max_consumers: 2', { users });
    const env = { NATS_URL: urlOf(nats, 'app'), RUNFEED_REPLAY_WINDOW: '1' };
    const stack = await start({ nats, env, apps: ['sse', 'persister', 'webhook-dispatcher'] });
    const receiver = await Receiver.start();
    const feed = await connect({ url: urlOf(nats, 'emitter') });
    cleanUps.push(
      () => receiver.close(),
      () => feed.close(),
    );
    const reader = await stack.api.stream('a');
    const agent = feed.run({ id: 'a', webhook: receiver.url }, async (run) => {
      run.text(String(await run.ask({ prompt: 'Which city?' })));
      run.emit('note', { large: 'x'.repeat(1_040_000), more: 'y'.repeat(7_600) });
    });
    const [, question] = await reader.waitFor(2);
    await stack.api.post(`${runPath('a')}/inputs/${question.data.request_id}`, { value: 'Oslo' });
    await agent;
    await until(async () => (await messagesIn(url)) === 0, 'a trim');
    expect(await stack.api.run('a')).toMatchObject({ status: 'completed', text: 'Oslo' });
    await stack.api.request('DELETE', runPath('a'));
    await until(async () => (await messagesIn(url)) === 0, 'a trim');
    expect(await problems(env.NATS_URL)).toBe('');
    for (const app of Object.values(stack.apps)) expect(app.process.output).not.toContain('permission');
  });

  test('each one that an app lacks is named', async () => {
    const all = documented('app');
    const cases = (['publish', 'subscribe'] as const)
      .flatMap((may) => all[may].map((subject) => ({ may, subject })))
      // Only an emitter's request shows where the answer must go.
      .filter(({ may, subject }) => may !== 'publish' || subject !== '_INBOX.>');
    const users = cases.map(({ may, subject }, index) =>
      user(`u${index}`, { ...all, [may]: all[may].filter((other) => other !== subject) }),
    );
    const { nats } = await startAccount('', { users });
    for (const [index, { may, subject }] of cases.entries())
      expect(await problems(urlOf(nats, `u${index}`))).toContain(`to ${may} to ${subject.replace(/[*>].*/, '')}`);
  });

  test('a connection, a write and a read fail with the subject', async () => {
    const { nats, url } = await startAccount('', {
      users: [
        user('deaf', { subscribe: { deny: ['_INBOX.>'] } }),
        user('mute', { publish: { deny: ['runfeed.events.>', '$JS.API.DIRECT.>'] } }),
      ],
    });
    await (await open(url)).append('a', notes());
    await expect(open(urlOf(nats, 'deaf'))).rejects.toThrow('subscribe to _INBOX.>');
    const log = await open(urlOf(nats, 'mute'));
    for (const id of ['a', 'new']) await expect(log.append(id, notes())).rejects.toThrow('publish to runfeed.events.');
    await expect(log.read('a', 0)).rejects.toThrow('publish to $JS.API.DIRECT.GET.RUNFEED_EVENTS_0');

    const feed = await connect({ url: urlOf(nats, 'mute') });
    cleanUps.push(() => feed.close().catch(() => undefined));
    await expect(feed.run({ id: 'b' }, (run) => run.text('x'))).rejects.toMatchObject({
      code: 'forbidden',
      message: expect.stringContaining('runfeed.events.'),
    });
  });
});
