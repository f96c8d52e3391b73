import { connect } from '#libs/emitter';
import { Names } from '#libs/log';
import { loadSettings } from '#libs/runtime';
import { delta, runPath, textOf } from '../support/api.js';
import { messagesIn, withNats } from '../support/jetstream.js';
import { Receiver } from '../support/receiver.js';
import { freePort, startNats, until } from '../support/servers.js';
import { Stack, startStack } from '../support/stack.js';

test.each([
  ['RUNFEED_NAMESPACE', ['my.app', 'a-b', 'a b', 'é', '*', 'x'.repeat(49)]],
  ['RUNFEED_NATS_INBOX_PREFIX', ['a b', 'a.*', 'a.>', 'a.', '$JS.API', 'runfeed.events']],
  ['RUNFEED_NATS_DOMAIN', ['a.b', 'a b', '>']],
])('a bad %s is refused by name', (name, values) => {
  for (const value of values) expect(() => loadSettings({ [name]: value })).toThrow(name);
});

test('no two namespaces share a subject, or a stream even where case is ignored', () => {
  const namespaces = [undefined, 'a', 'A', 'a_', '_a', 'aA', 'Aa', 'events', 'EVENTS_0', 'HEADS', 'a_HEADS', '0'];
  const all = namespaces.map((namespace) => new Names({ namespace }));
  const streams = all.flatMap((names) => [names.eventStream(0), names.headsStream, names.blobsStream]);
  expect(streams.slice(0, 3)).toEqual(['RUNFEED_EVENTS_0', 'RUNFEED_HEADS', 'RUNFEED_BLOBS']);
  expect(new Set(streams.map((name) => name.toLowerCase())).size).toBe(streams.length);
  expect(new Set(all.map((names) => names.all('events').split('.')[0])).size).toBe(all.length);
});

test('two deployments on one account and one database see nothing of each other', async () => {
  const first = await startStack();
  const env = { ...first.env, RUNFEED_NAMESPACE: 'Staging_2', RUNFEED_REPLAY_WINDOW: '1' };
  const second = new Stack(first.nats, first.databaseUrl, env);
  const receiver = await Receiver.start();
  try {
    await Promise.all([second.start('sse'), second.start('persister')]);
    await receiver.register(first.api);
    await first.api.publish('same', [{ type: 'run.started' }, delta('first')]);
    const large = 'x'.repeat(900_000);
    await second.api.publish('same', [{ type: 'run.started' }, delta(large), delta(large)]);
    expect((await second.api.post(`${runPath('same')}/cancel`, {})).status).toBeLessThan(300);

    const feed = await connect({ url: first.nats.url, nats: { namespace: 'Staging_2' } });
    await feed.run('emitted', async () => {});
    await feed.close();
    await until(async () => (await messagesIn(first.nats.url, 'RUNFEED--Staging_2-EVENTS_0')) === 0);

    const listed = async ({ api }: Stack) => (await api.get('/v1/runs')).body.data.map((run) => run.run_id).sort();
    await until(async () => (await listed(first)).length > 0);
    expect([await listed(first), await listed(second)]).toEqual([['same'], ['emitted', 'same']]);
    expect(await messagesIn(first.nats.url)).toBeGreaterThan(0);
    expect((await first.api.run('same')).status).toBe('running');
    expect(textOf(await first.api.history('same'))).toBe('first');
    expect(textOf(await second.api.history('same'))).toHaveLength(2 * large.length);
    expect((await second.api.get('/v1/webhooks')).body.data).toEqual([]);

    const token = await second.api.token({ scopes: ['read'], run_ids: ['same'] });
    expect((await second.api.as(token).get(runPath('same'))).status).toBe(200);
    expect((await first.api.as(token).get(runPath('same'))).status).toBe(401);
  } finally {
    await Promise.all([first.stop(), second.stop(), receiver.close()]);
  }
});

test('through a leaf node, with a domain and an inbox prefix, the log is kept on the hub', async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const hub = await startNats({
    password: 'hub',
    jetstream: 'domain: hub',
    config: `leafnodes { listen: "${address}" }`,
  });
  const user = '{ user: app, password: app, permissions: { subscribe: { deny: "_INBOX.>" } } }';
  const leaf = await startNats({
    jetstream: 'domain: edge',
    config: `authorization { users: [{ user: runfeed, password: leaf }, ${user}] }
             leafnodes { remotes: [{ url: "nats://runfeed:hub@${address}" }] }`,
    password: 'leaf',
  });
  let stack: Stack | undefined;
  try {
    await until(() => withNats(leaf.url, (nats) => nats.jetstreamManager({ domain: 'hub' })));
    const NATS_URL = leaf.url.replace('runfeed:leaf', 'app:app');
    const env = { NATS_URL, RUNFEED_NATS_DOMAIN: 'hub', RUNFEED_NATS_INBOX_PREFIX: '_INBOX_app.x' };
    stack = await startStack({ nats: leaf, env });
    const { api } = stack;
    await api.publish('run', [{ type: 'run.started' }, delta('one ')]);
    const reader = await api.stream('run', 'coalesce=0');
    await api.publish('run', [delta('two'), { type: 'run.completed' }]);
    await reader.waitFor(4);
    expect(textOf(reader.events)).toBe('one two');
    await until(async () => (await api.get('/v1/runs?status=completed')).body.data.length === 1);
    expect(await messagesIn(hub.url)).toBeGreaterThan(0);
    await expect(messagesIn(leaf.url)).rejects.toThrow('stream not found');
  } finally {
    await (stack?.stop() ?? leaf.dispose());
    await hub.dispose();
  }
});
