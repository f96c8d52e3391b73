import { createClient, type ChatStore } from '#libs/client';
import { delta, newRunId, range } from '../support/api.js';
import { TcpProxy } from '../support/proxy.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const END = { type: 'run.completed' };
const said = (text: string) => ({ type: 'message.received', data: { text } });

let stack: Stack;
let proxy: TcpProxy;
let id: string;
let leave: () => void;
/** The texts of every snapshot so far. */
let history: string[][];
beforeAll(async () => {
  stack = await startStack({ apps: ['sse', 'persister'] });
  proxy = await TcpProxy.start(stack.url);
});
afterAll(() => Promise.all([stack.stop(), proxy.close()]));
beforeEach(() => void (id = newRunId()));
afterEach(() => leave());

async function begin(events: unknown, query = '') {
  const { run_id } = (await stack.api.post('/v1/runs', { labels: { chat: id } })).body;
  await stack.api.publish(run_id, events, {}, query);
  return run_id;
}
async function open(credential?: object) {
  credential ??= { token: await stack.api.token({ labels: { chat: id }, scopes: ['read', 'answer'] }) };
  const client = createClient({ url: proxy.url, ...credential });
  const store = client.chat(id);
  history = [];
  leave = store.subscribe(() => history.push(textsOf(store)));
  return { client, store };
}
const textsOf = (store: ChatStore) => store.getSnapshot().messages.map(({ text }) => text);
const shows = (...texts: string[]) => until(() => history.at(-1)?.join('|') === texts.join('|'), texts.join('|'));

test('it has the past, and follows a later run word by word through a cut and a message to the agent', async () => {
  await begin([said('A?'), delta('A.'), END]);
  const { client, store } = await open();
  await shows('A?', 'A.');
  const run = await begin([said('B?'), delta('ha ')]);
  await shows('A?', 'A.', 'B?', 'ha ');
  // A page of stored messages may show the run before its stream does.
  await until(() => store.getSnapshot().running.some(({ run_id }) => run_id === run));
  expect(store.getSnapshot().running).toMatchObject([{ run_id: run, status: 'running' }]);
  proxy.cut();
  await stack.api.publish(run, delta('ha '));
  await client.send(run, 'Louder');
  await shows('A?', 'A.', 'B?', 'ha ha ', 'Louder');
  await stack.api.publish(run, delta('HA'));
  await shows('A?', 'A.', 'B?', 'ha ha HA', 'Louder');
  await stack.api.publish(run, END);
  await until(() => store.getSnapshot().messages.at(-1).run_status === 'completed');
  await until(() => store.getSnapshot().running.length === 0);
  const answers = history.flatMap((texts) => texts.filter((text) => text.startsWith('ha')));
  expect([...new Set(answers)]).toEqual(['ha ', 'ha ha ', 'ha ha HA']);
  expect(answers).toEqual(answers.toSorted());
  await expect(client.send(run, 'Late')).rejects.toMatchObject({ status: 409 });
});

test('a continued message is one, and retracted text goes', async () => {
  const text = (words: string) => [
    { type: 'start', messageId: 'm' },
    { type: 'text-start', id: 't' },
    { type: 'text-delta', id: 't', delta: words },
    { type: 'text-end', id: 't' },
  ];
  await stack.api.publish(await begin(text('One. '), '?format=ai-sdk'), END);
  const run = await begin(text('Two. '), '?format=ai-sdk');
  await open();
  await shows('One. Two. ');
  await stack.api.publish(run, [{ type: 'step.started' }, delta('Wrong')]);
  await shows('One. Two. Wrong');
  await stack.api.publish(run, [{ type: 'step.retracted' }, delta('Right')]);
  await shows('One. Two. Right');
});

test.each(['a token for its run', 'a key'])("a session's turns stay apart, with %s", async (credential) => {
  await stack.api.post('/v1/runs', { run_id: id, session: true });
  const turn = (turn_id: string, text: string) =>
    [{ type: 'turn.started' }, said(`${text}?`), delta(text), { type: 'turn.completed' }].map((event) => ({
      ...event,
      context: { turn_id },
    }));
  await stack.api.publish(id, turn('1', 'A'));
  await open(credential === 'a key' ? { apiKey: API_KEY } : { token: await stack.api.token({ run_ids: [id] }) });
  await shows('A?', 'A');
  await stack.api.publish(id, turn('2', 'B'));
  await shows('A?', 'A', 'B?', 'B');
  expect(history.flat()).not.toContain('AB');
});

test('older pages load on request, and stay when the chat goes on', async () => {
  const texts = range(1, 120).map(String);
  await begin([...texts.map(said), END]);
  const { store } = await open();
  await shows(...texts.slice(20));
  await Promise.all([store.loadOlder(), store.loadOlder()]);
  await shows(...texts);
  await begin([said('More'), END]);
  await shows(...texts, 'More');
  expect(store.getSnapshot().next_before).toBeNull();
});

test('an empty chat is loaded, and a refusal is its problem', async () => {
  const empty = (await open()).store;
  await until(() => empty.getSnapshot().loaded);
  leave();
  const { store } = await open({ token: 'wrong' });
  await until(() => store.getSnapshot().problem !== undefined);
  expect(store.getSnapshot()).toMatchObject({ connection: 'closed', loaded: false, problem: { status: 401 } });
});
