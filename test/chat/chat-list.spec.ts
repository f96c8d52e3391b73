import { randomInt } from 'node:crypto';
import { createClient } from '#libs/client';
import { LIMITS } from '#libs/events';
import { delta, newRunId, range, runPath, type Api } from '../support/api.js';
import { query, until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
/** Each test has a tenant of its own. */
let api: Api;
let tenant: string;
beforeAll(async () => void (stack = await startStack()));
beforeEach(() => void (api = stack.api.in((tenant = newRunId()))));
afterAll(() => stack.stop());

const asked = (text: string) => ({ type: 'message.received', data: { role: 'user', text } });
const COMPLETED = { type: 'run.completed' };
const holder = async (grant: object) => api.as(await api.token({ scopes: ['read', 'edit'], ...grant }));
const sql = (statement: string) => query(stack.databaseUrl, statement);

/** No two runs share a millisecond, so their order is known. */
async function addRun(labels: object, events: object[], options = {}) {
  const runId = newRunId();
  await api.request('PUT', runPath(runId), { labels, ...options });
  if (events.length > 0) await api.publish(runId, events);
  const now = Date.now();
  await until(() => Date.now() > now + 1, 'the clock to move');
  return runId;
}

async function chats(search = '', reader = api) {
  const { status, body } = await reader.get(`/v1/chats?${search}`);
  expect([status, body.detail]).toEqual([200, undefined]);
  return body.data;
}
const titles = async (search = '', reader = api) => (await chats(search, reader)).map(({ title }) => title);

test('chats are listed at once, the latest activity first, and titled by their first message in any form', async () => {
  const received = (data: object) => ({ type: 'message.received', data });
  const first = await addRun({ chat: 'a', user: '1' }, [asked(' High\ntide? '), delta('Noon.'), COMPLETED]);
  const parts = [
    { type: 'file', url: 'data:,' },
    { type: 'text', text: '潮'.repeat(100) },
  ];
  const notOfUser = ['system', 'developer', 'tool'].map((role) => received({ role, text: 'Be kind' }));
  await addRun({ chat_id: 'b/é' }, [...notOfUser, received({ role: 'user', parts })]);
  await addRun({ chat: 'c', chat_id: 'c' }, [received({ content: [{ type: 'text', text: 'Blocks' }] }), COMPLETED]);
  const session = await addRun({}, [], { session: true });
  await addRun({ user: '1' }, [asked('No chat')]);
  const streamed = await addRun({ chat: 'd' }, []);
  const agUi = [
    { type: 'TEXT_MESSAGE_START', messageId: 'm', role: 'user' },
    { type: 'TEXT_MESSAGE_CONTENT', messageId: 'm', delta: 'In ' },
    { type: 'TEXT_MESSAGE_CONTENT', messageId: 'm', delta: 'pieces' },
    { type: 'TEXT_MESSAGE_END', messageId: 'm' },
  ];
  await api.post(`${runPath(streamed)}/events?format=ag-ui`, agUi);
  const latest = await addRun({ chat: 'a', user: '1' }, [asked('And low?')]);
  expect(await chats()).toMatchObject([
    { id: 'a', title: 'High tide?', labels: { chat: 'a', user: '1' }, running: true, archived: false },
    { id: 'd', title: 'In pieces' },
    { id: session, title: null, running: true },
    { id: 'c', title: 'Blocks', running: false },
    { id: 'b/é', title: '潮'.repeat(80) },
  ]);

  await api.publish(session, asked('Hello'));
  expect(await titles('limit=2')).toEqual(['Hello', 'High tide?']);
  await api.request('DELETE', runPath(first));
  expect(await titles('label=user:1')).toEqual(['And low?']);
  await api.request('DELETE', runPath(latest));
  expect(await titles('label=user:1')).toEqual([]);
  expect(await sql(`SELECT FROM runfeed.chat_activity WHERE tenant = '${tenant}' AND chat_id = 'a'`)).toEqual([]);
});

test('pages neither repeat nor skip a chat while others move, also those from before the list', async () => {
  const labelsOf = (n: number) => ({ chat: `c${n % 12}`, org: 'o', user: `u${n % 2}`, request: `r${n}` });
  await Promise.all(range(0, 35).map((n) => addRun(labelsOf(n), [asked(`Chat ${n % 12}`), COMPLETED])));
  const all = await chats();
  expect(all).toHaveLength(12);
  await sql(`DELETE FROM runfeed.chat_activity; INSERT INTO runfeed.chat_backfill VALUES ('infinity', '')`);
  await addRun({}, [COMPLETED]);
  await until(async () => (await chats()).length > 0, 'the stored chats to be listed', 10_000);
  expect(await chats()).toEqual(all);
  expect(await chats('label=org:o&label=user:u1')).toEqual(all.filter(({ labels }) => labels.user === 'u1'));

  const seen: string[] = [];
  for (let cursor = ''; cursor !== null;) {
    const { body } = await api.get(`/v1/chats?label=org:o&limit=5&cursor=${cursor}`);
    seen.push(...body.data.map(({ id }) => id));
    cursor = body.next_cursor;
    await addRun({ chat: seen.at(-1), org: 'o' }, []);
    await chats();
  }
  expect(seen).toEqual(all.map(({ id }) => id));
  expect((await api.get('/v1/chats?cursor=nonsense')).body.code).toBe('invalid_request');
});

test('a chat is running until the last of its runs has ended, been deleted or left it', async () => {
  const runs = await Promise.all(range(1, 4).map(() => addRun({ chat: 'c' }, [asked('Hi')])));
  const steps = [
    () => api.publish(runs[0], COMPLETED),
    () => api.request('DELETE', runPath(runs[1])),
    () => api.request('PUT', runPath(runs[2]), { labels: { chat: 'd' } }),
    () => api.publish(runs[3], COMPLETED),
  ];
  const running = [];
  for (const step of steps) running.push(await step().then(async () => (await api.get('/v1/chats/c')).body.running));
  expect(running).toEqual([true, true, true, false]);
  expect(await sql(`SELECT chat_id FROM runfeed.chat_running WHERE tenant = '${tenant}'`)).toEqual([{ chat_id: 'd' }]);
});

test('the list does not wait for Postgres to get deltas', async () => {
  const runId = await addRun({ chat: 'c' }, [asked('Hi')]);
  await chats();
  await stack.apps.persister!.process.stop();
  try {
    await api.publish(runId, delta('Hello'));
    expect(await titles()).toEqual(['Hi']);
  } finally {
    await stack.apps.persister!.restart();
  }
});

test("a title outlives the runs that it was set on, but goes to no other user's", async () => {
  const first = await addRun({ chat: 'c', user: 'ann', turn: '1' }, [asked('One')]);
  await api.request('PATCH', '/v1/chats/c', { title: 'By key' });
  await addRun({ chat: 'c', user: 'bob' }, [asked('His')]);
  await (await holder({ labels: { user: 'ann' } })).request('PATCH', '/v1/chats/c', { title: 'Hers' });
  await addRun({ chat: 'c', user: 'ann', turn: '2' }, [asked('Two')]);
  await addRun({ chat: 'c', user: 'eve' }, [asked('Other')]);
  await api.request('DELETE', runPath(first));
  const seen = await Promise.all(['ann', 'bob', 'eve'].map((user) => titles(`label=user:${user}`)));
  expect(seen).toEqual([['Hers'], ['His'], ['Other']]);
});

test('a stored run that cannot be listed keeps no other from the list', async () => {
  for (const chat of ['good', 'bad']) await addRun({ chat }, [asked(chat), COMPLETED]);
  await chats();
  await sql(`CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no'; END $$;
    CREATE TRIGGER refuse BEFORE INSERT ON runfeed.chat_activity FOR EACH ROW WHEN (NEW.chat_id = 'bad') EXECUTE FUNCTION refuse();
    DELETE FROM runfeed.chat_activity; INSERT INTO runfeed.chat_backfill VALUES ('infinity', '')`);
  await addRun({}, [COMPLETED]);
  await until(async () => (await chats()).length > 0, 'the stored chats to be listed', 10_000);
  expect(await titles()).toEqual(['good']);
  await sql('DROP FUNCTION refuse CASCADE');
});

test('a chat is listed under the longest labels, and under two that read alike', async () => {
  api = stack.api.in(tenant.padEnd(128, 'x'));
  // Postgres cannot compress these.
  const longest = (length: number) => String.fromCodePoint(...range(1, length).map(() => randomInt(0x20000, 0x2a000)));
  const long = { [longest(LIMITS.nameLength)]: longest(LIMITS.labelValueLength) };
  await addRun({ chat: longest(LIMITS.labelValueLength), ...long }, [asked('Long')]);
  await addRun({ chat: 'c', a: 'b:c', 'a:b': 'c' }, [asked('Alike')]);
  await addRun({ chat: 'd', 'a:b': 'c' }, [asked('Other')]);
  expect(await titles('', await holder({ labels: long }))).toEqual(['Long']);
  expect(await titles('label=a:b:c')).toEqual(['Alike']);
});

test('two users of one chat id each see, edit and delete only their own', async () => {
  const hers = await addRun({ chat: 'c', user: 'ann' }, [asked('Hers'), COMPLETED]);
  const [ann, bob, eve] = await Promise.all(['ann', 'bob', 'eve'].map((user) => holder({ labels: { user } })));
  const before = await chats('', ann);
  const his = await addRun({ chat: 'c', user: 'bob' }, [asked('His')]);
  const again = await addRun({ chat: 'c', user: 'bob' }, [asked('His again')]);
  expect([await titles('', bob), await titles('', eve), await titles()]).toEqual([['His'], [], ['Hers']]);
  expect((await ann.get('/v1/chats?label=user:bob')).status).toBe(403);
  expect((await ann.get('/v1/chats/c')).body).toEqual(before[0]);
  expect((await eve.get('/v1/chats/c')).body.code).toBe('chat_not_found');

  const edit = (editor: Api, body: object) => editor.request('PATCH', '/v1/chats/c', body);
  const ofRun = await holder({ run_id: again });
  expect(await titles('', ofRun)).toEqual(['His again']);
  expect((await edit(ofRun, { title: 'Half' })).status).toBe(403);
  expect((await edit(await holder({ labels: { user: 'bob' }, scopes: ['read'] }), { title: 'x' })).status).toBe(403);
  expect((await edit(eve, { title: 'Taken' })).body.code).toBe('chat_not_found');
  expect((await eve.request('DELETE', '/v1/chats/c')).status).toBe(404);
  expect((await edit(bob, { title: 'Mine', archived: true })).body).toMatchObject({ title: 'Mine', archived: true });
  await addRun({ chat: 'c', user: 'bob', model: 'other' }, []);
  expect([await titles('archived=true', bob), await titles('archived=false', bob)]).toEqual([['Mine'], []]);
  expect((await edit(bob, { title: null })).body).toMatchObject({ title: 'His', archived: true });
  for (const body of [{}, { title: ' ' }, { title: 7 }, { title: 'x'.repeat(501) }, { archived: 'yes' }])
    expect((await edit(bob, body)).status).toBe(400);

  expect((await bob.request('DELETE', '/v1/chats/c')).status).toBe(204);
  expect((await bob.request('DELETE', '/v1/chats/c')).status).toBe(404);
  expect([await chats('', ann), await chats()]).toEqual([before, before]);
  expect((await api.get(runPath(his))).body.code).toBe('history_gone');
  const blind = await holder({ run_id: hers, scopes: ['edit'] });
  expect((await edit(blind, { archived: true })).status).toBe(204);
  expect(await titles('archived=true')).toEqual(['Hers']);
});

test('a title is redacted, stays when its run gains a label, and goes when that is erased', async () => {
  await stack.api.request('PUT', `/v1/tenants/${tenant}`, { redact: ['\\d{4}'] });
  const runId = await addRun({ chat: 'c' }, [asked('Hi')]);
  const { title } = (await api.request('PATCH', '/v1/chats/c', { title: 'PIN 1234' })).body;
  expect(title).toMatch(/^PIN \D+$/);
  await api.request('PUT', runPath(runId), { labels: { user: 'ann' } });
  expect([await titles(), await titles('label=user:ann')]).toEqual([[title], [title]]);
  await api.request('DELETE', '/v1/runs?label=user:ann');
  await until(async () => (await chats()).length === 0, 'the erasure', 10_000);
  expect(await sql(`SELECT FROM runfeed.chat_activity WHERE tenant = '${tenant}'`)).toEqual([]);
});

test("a client's store follows another's changes, and loads more", async () => {
  for (const chat of ['a', 'b', 'c']) await addRun({ chat, user: '1' }, [asked(chat), COMPLETED]);
  const token = await api.token({ labels: { user: '1' }, scopes: ['read', 'edit'] });
  const statuses: number[] = [];
  const noting: typeof fetch = async (...request) => {
    const response = await fetch(...request);
    statuses.push(response.status);
    return response;
  };
  const [mine, other] = [noting, fetch].map((fetch) => createClient({ url: api.url, token, fetch }).chats);
  const store = mine.store({ archived: false, limit: 2 });
  const shown = () => store.getSnapshot().chats.map(({ title, running }) => title + (running ? '…' : ''));
  const shows = (expected: string) => until(() => shown().join() === expected, expected, 10_000);
  const unsubscribe = store.subscribe(() => undefined);
  try {
    await shows('c,b');
    await Promise.all([store.loadMore(), store.loadMore()]);
    expect([shown(), store.getSnapshot().hasMore]).toEqual([['c', 'b', 'a'], false]);
    const unchanged = store.getSnapshot();
    await until(() => statuses.includes(304), 'a look that finds nothing new');
    expect(store.getSnapshot()).toBe(unchanged);

    await Promise.all([other.rename('a', 'Renamed'), other.archive('b'), other.delete('c')]);
    await addRun({ chat: 'd', user: '1' }, [asked('d')]);
    await shows('d…,Renamed');
    await mine.delete('d');
    await mine.delete('d');
    await shows('Renamed');
    expect((await mine.list({ archived: true })).data).toMatchObject([{ id: 'b' }]);
  } finally {
    unsubscribe();
  }

  const refused = createClient({ url: api.url, token }).chats.store({ labels: { user: 2 } });
  const leave = refused.subscribe(() => undefined);
  await until(() => refused.getSnapshot().connection === 'closed', 'the refusal').finally(leave);
  expect(refused.getSnapshot().problem).toMatchObject({ code: 'forbidden' });
});
