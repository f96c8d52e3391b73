import { AbstractChat as Chat6 } from 'ai';
import { AbstractChat as Chat7 } from 'ai7';
import { ClientError, RunfeedChatTransport } from '#libs/client';
import { AiSdkStream } from '#libs/formats';
import { delta, newRunId, runPath } from '../support/api.js';
import { TcpProxy } from '../support/proxy.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';
import { bodilessFetch } from './bodiless-fetch.js';
import { openChat, textsOf } from './sdk-chat.js';

const END = { type: 'run.completed' };
const APP = 'app:chat';

let stack: Stack;
let proxy: TcpProxy;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse', 'persister'] });
  proxy = await TcpProxy.start(stack.url);
});
afterAll(() => Promise.all([stack.stop(), proxy.close()]));

const tokenFor = (chat: string, more = {}) =>
  stack.api.token({ labels: { chat }, scopes: ['read', 'cancel', 'answer'], ...more });
const statusOf = async (run: string) => (await stack.api.get(runPath(run))).body.status;
async function begin(chat: string, events: unknown, run = newRunId(), query = '') {
  await stack.api.post('/v1/runs', { run_id: run, labels: { chat } });
  await stack.api.publish(run, events, {}, query);
  return run;
}

describe.each([
  ['6', Chat6],
  ['7', Chat7],
])('RunfeedChatTransport with ai %s', (_, AbstractChat) => {
  /** The app's route is a stub that names `run`. Everything else goes to Runfeed through the proxy. */
  function openPage({ id = newRunId(), route = undefined, ...options } = {}) {
    const run = newRunId();
    const page = { id, run, posts: [], statuses: [], offline: false, chat: undefined, transport: undefined };
    page.transport = new RunfeedChatTransport({
      api: APP,
      url: proxy.url,
      token: () => tokenFor(id),
      fetch: async (url, init) => {
        if (url === APP) return (page.posts.push(init), (await route?.()) ?? Response.json({ run_id: run }));
        if (page.offline) throw new TypeError('fetch failed');
        const response = await fetch(url, init);
        page.statuses.push(response.status);
        return response;
      },
      ...options,
    });
    page.chat = openChat(AbstractChat, { id, transport: page.transport });
    return page;
  }
  const shows = (chat, text: string) => until(() => textsOf(chat).at(-1)?.join('|') === text);
  async function midAnswer(options = {}) {
    const page = openPage(options);
    await begin(page.id, delta('One. '), page.run);
    const sent = page.chat.sendMessage({ text: 'Hi' });
    await shows(page.chat, 'One. ');
    return Object.assign(page, { sent });
  }
  function expectWhole(chat, texts: string[][]) {
    expect([chat.status, chat.error]).toEqual(['ready', undefined]);
    expect(textsOf(chat)).toEqual(texts);
  }

  test('a fetch with no streaming body gives the answer as it grows, also to a page that resumes it', async () => {
    const id = newRunId();
    const run = await begin(id, delta('One. '));
    const fetch = async (url, init) => (url === APP ? Response.json({ run_id: run }) : bodilessFetch(url, init));
    const [sender, resumer] = [openPage({ id, fetch }).chat, openPage({ id, fetch }).chat];
    const done = Promise.all([sender.sendMessage({ text: 'Hi' }), resumer.resumeStream()]);
    for (const chat of [sender, resumer]) await shows(chat, 'One. ');
    await stack.api.publish(run, delta('Two. '));
    for (const chat of [sender, resumer]) await shows(chat, 'One. Two. ');
    await stack.api.publish(run, [delta('Three.'), END]);
    await done;
    expectWhole(sender, [['Hi'], ['One. Two. Three.']]);
    expectWhole(resumer, [['One. Two. Three.']]);
  });

  test('cuts, an expired token and a restart leave one whole answer', async () => {
    const id = newRunId();
    let tokens = 0;
    const token = () => tokenFor(id, { expires_in: tokens++ ? 60 : 2 });
    const { chat, run, sent, posts } = await midAnswer({ id, token });
    await until(() => tokens > 1);
    await stack.api.publish(run, delta('Two. '));
    await shows(chat, 'One. Two. ');
    proxy.cut();
    await stack.api.publish(run, delta('Three. '));
    await shows(chat, 'One. Two. Three. ');
    await stack.sse.process.stop();
    await stack.sse.restart();
    await stack.api.publish(run, [delta('Four.'), END]);
    await sent;
    expectWhole(chat, [['Hi'], ['One. Two. Three. Four.']]);
    expect(posts).toHaveLength(1);
  });

  test('a page that was away until the run ended gets the rest', async () => {
    const page = await midAnswer();
    page.offline = true;
    proxy.cut();
    await stack.api.publish(page.run, [delta('Two.'), END]);
    page.offline = false;
    await Promise.all([page.chat.resumeStream(), page.sent]);
    expectWhole(page.chat, [['Hi'], ['One. Two.']]);
  });

  test('it waits for a run that has not begun', async () => {
    const { chat, id, run, statuses } = openPage();
    const sent = chat.sendMessage({ text: 'Hi' });
    await until(() => statuses.length > 0);
    await begin(id, [delta('One.'), END], run);
    await sent;
    expectWhole(chat, [['Hi'], ['One.']]);
  });

  test("a run's failure is the page's error", async () => {
    const { chat, run, sent } = await midAnswer();
    await stack.api.publish(run, { type: 'run.failed', data: { error: { message: 'why' } } });
    await sent;
    expect(chat.status).toBe('error');
  });

  test('stop() cancels the run, even if Runfeed cannot be reached just then', async () => {
    const page = await midAnswer();
    page.offline = true;
    await page.chat.stop();
    expectWhole(page.chat, [['Hi'], ['One. ']]);
    page.offline = false;
    await until(async () => (await statusOf(page.run)) === 'cancelled');
  });

  test('stop() during the POST returns at once, and cancels the run when it begins', async () => {
    let answer: () => void;
    const { chat, id, run, statuses } = openPage({ route: () => new Promise<void>((resolve) => (answer = resolve)) });
    const sent = chat.sendMessage({ text: 'Hi' });
    await until(() => answer !== undefined);
    await Promise.all([chat.stop(), sent]);
    expectWhole(chat, [['Hi']]);
    answer();
    await until(() => statuses.length > 0);
    await stack.api.post('/v1/runs', { run_id: run, labels: { chat: id } });
    await until(async () => (await statusOf(run)) === 'cancelled');
  });

  test('after a reload it replays the run; resuming again is no stop, and stop() is', async () => {
    const { chat, id } = openPage();
    await chat.resumeStream();
    expectWhole(chat, []);
    const run = await begin(id, delta('One. '));
    void chat.resumeStream();
    await shows(chat, 'One. ');
    void chat.resumeStream();
    await stack.api.publish(run, delta('Two. '));
    await shows(chat, 'One. Two. ');
    expect(await statusOf(run)).toBe('running');
    await chat.stop();
    await until(async () => (await statusOf(run)) === 'cancelled');
    expectWhole(chat, [['One. Two. ']]);
  });

  test('a reload during a run that continues a message shows all of the message', async () => {
    const { chat, id } = openPage();
    const start = { type: 'start', messageId: 'm1' };
    const call = { type: 'tool-input-available', toolCallId: 'c', toolName: 'weather', input: { city: 'Oslo' } };
    await begin(id, [start, call, { type: 'finish' }], newRunId(), '?format=ai-sdk');
    const output = { type: 'tool-output-available', toolCallId: 'c', output: 4 };
    const run = await begin(id, [start, output], newRunId(), '?format=ai-sdk');
    const resumed = chat.resumeStream();
    await until(() => chat.messages[0]?.parts[0]?.output === 4);
    await stack.api.publish(run, END);
    await resumed;
    expect(chat.messages).toMatchObject([{ id: 'm1', parts: [{ type: 'tool-weather', input: call.input }] }]);
  });

  test("follow() shows the past, another tab's run, a regenerated answer and a message to its own run", async () => {
    const { chat, id, run, transport } = openPage();
    const said = (text: string) => ({
      type: 'message.received',
      data: { id: text, role: 'user', parts: [{ type: 'text', text }] },
    });
    const has = (...texts: string[]) => until(() => chat.status === 'ready' && textsOf(chat).join() === texts.join());
    await begin(id, [said('A?'), delta('A.'), END]);
    const following = new AbortController();
    const resumes = [];
    const resumeStream = chat.resumeStream;
    chat.resumeStream = () => resumes[resumes.push(resumeStream()) - 1];
    const followed = transport.follow(chat, following.signal);
    try {
      await has('A?', 'A.');
      const other = await begin(id, [said('B?'), delta('B')]);
      await until(() => chat.status === 'streaming');
      await stack.api.publish(other, delta('b'));
      await shows(chat, 'Bb');
      await stack.api.publish(other, END);
      await has('A?', 'A.', 'B?', 'Bb');
      await begin(id, [said('B?'), delta('Again.'), END]);
      await has('A?', 'A.', 'B?', 'Again.');

      const sent = chat.sendMessage({ text: 'C?' });
      const plain = (text: string) => ({ type: 'message.received', data: { text } });
      await begin(id, [plain('C?'), delta('C.'), plain('Faster'), END], run);
      await sent;
      await has('A?', 'A.', 'B?', 'Again.', 'C?', 'C.', 'Faster');
    } finally {
      following.abort();
      // A resume that has begun is the chat's own, and would go on retrying once the server has stopped.
      await Promise.all([followed, ...resumes]);
    }
  });

  describe('when a run is taken over', () => {
    const asked = { type: 'message.received', data: { text: 'Hi' } };
    /** Stores chunks as `run.pipe` does, inside a run that they neither start nor end. */
    const piped = (...chunks: object[]) => {
      const stream = new AiSdkStream({ origin: 'records', describeError: (error) => ({ message: String(error) }) });
      return chunks.flatMap((chunk) => stream.push(chunk));
    };
    const step = (text: string, ...more: object[]) => [
      { type: 'start-step' },
      { type: 'text-start', id: 't' },
      { type: 'text-delta', id: 't', delta: text },
      { type: 'text-end', id: 't' },
      ...more,
      { type: 'finish-step' },
    ];
    const call = { type: 'tool-input-available', toolCallId: 'c', toolName: 'find', input: {} };
    const failed = { type: 'run.attempt_failed', data: { attempt: 1, error: { message: 'overloaded' } } };

    /** Two tabs that follow the chat. The first sends, and both see the first attempt's text before it is withdrawn. */
    async function retried(first: object[], shown: string, second: object[], options = {}) {
      const sender = openPage();
      const tabs = [sender, openPage({ id: sender.id })].map((tab) => ({ ...tab, resumes: [] }));
      const following = new AbortController();
      const followed = tabs.map(({ chat, transport, resumes }) => {
        const resumeStream = chat.resumeStream;
        chat.resumeStream = () => resumes[resumes.push(resumeStream()) - 1];
        return transport.follow(chat, following.signal);
      });
      try {
        await until(() => tabs.every(({ resumes }) => resumes.length > 0));
        await Promise.all(tabs.flatMap(({ resumes }) => resumes));
        const sent = sender.chat.sendMessage({ text: 'Hi' }).then(() => textsOf(sender.chat));
        await stack.api.post('/v1/runs', { run_id: sender.run, labels: { chat: sender.id }, retry_window: 60 });
        await stack.api.publish(sender.run, asked);
        await stack.api.post(`${runPath(sender.run)}/resume`, {});
        await stack.api.publish(sender.run, first);
        for (const { chat } of tabs) await shows(chat, shown);
        expect((await stack.api.post(`${runPath(sender.run)}/resume`, {})).body.attempt).toBe(2);
        await stack.api.publish(sender.run, second);
        const whenSent = await sent;
        const stored = (await stack.api.get(`/v1/chats/${sender.id}/messages?format=ai-sdk`)).body.data;
        for (const { chat } of tabs) {
          await until(
            () =>
              chat.status === (options.status ?? 'ready') &&
              textsOf(chat).join() === textsOf({ messages: stored }).join(),
          );
          expect(chat.messages.slice(1)).toEqual(stored.slice(1));
        }
        return { whenSent, answer: stored[1] };
      } finally {
        following.abort();
        await Promise.all([...followed, ...tabs.flatMap(({ resumes }) => resumes)]);
      }
    }

    test('a failed attempt of several steps is no error, and the next one keeps its message id', async () => {
      const error = { type: 'error', errorText: 'An error occurred.' };
      const first = piped({ type: 'start', messageId: 'm1' }, ...step('First. ', call), ...step('Wrong', error));
      const second = piped({ type: 'start', messageId: 'm2' }, ...step('Right.'), { type: 'finish' });
      const { whenSent, answer } = await retried([...first, failed], 'First. |Wrong', [...second, END]);
      expect(whenSent).toEqual([['Hi'], ['Right.']]);
      expect(answer).toMatchObject({ id: 'm1', parts: [{ type: 'step-start' }, { text: 'Right.' }] });
    });

    test('the text before a checkpoint stays', async () => {
      const first = [delta('Plan. '), { type: 'checkpoint', data: { name: 'planned' } }, delta('Wrong')];
      const { whenSent } = await retried(first, 'Plan. Wrong', [delta('Right.'), END]);
      expect(whenSent).toEqual([['Hi'], ['Plan. ', 'Right.']]);
    });

    test('a suspension is no error', async () => {
      const expires_at = new Date(Date.now() + 60_000).toISOString();
      const question = { type: 'input.requested', data: { request_id: 'q', kind: 'approval', expires_at } };
      const first = [delta('Checking. '), question, { type: 'run.suspended' }];
      const { whenSent } = await retried(first, 'Checking. ', [delta('Checking. Done.'), END]);
      expect(whenSent).toEqual([['Hi'], ['Checking. Done.']]);
    });

    test('a run that fails in the end shows only its last attempt', async () => {
      const second = [delta('Again'), { type: 'run.failed', data: { error: { message: 'why' } } }];
      const { answer } = await retried([delta('Wrong')], 'Wrong', second, { status: 'error' });
      expect(textsOf({ messages: [answer] })).toEqual([['Again']]);
    });
  });

  test("the options reach the app's route, and a wrong answer or token is named", async () => {
    const { chat, id, posts } = openPage({
      route: () => new Response('<html>'),
      headers: async () => ({ 'X-App': '1' }),
      body: { model: 'small' },
      credentials: 'include',
    });
    await chat.sendMessage({ text: 'Hi' }, { headers: { 'x-call': '2' }, body: { tone: 'dry' } });
    expect(posts[0]).toMatchObject({ credentials: 'include', headers: { 'x-app': '1', 'x-call': '2' } });
    expect(JSON.parse(posts[0].body)).toMatchObject({ id, model: 'small', tone: 'dry', trigger: 'submit-message' });
    expect(chat.error.message).toBe('app:chat must answer {"run_id":"…"}; got "<html>".');

    const prepareSendMessagesRequest = ({ messages }) => ({ body: { count: messages.length } });
    const refused = openPage({ token: 'wrong', prepareSendMessagesRequest });
    await refused.chat.sendMessage({ text: 'Hi' });
    expect(refused.posts[0].body).toBe('{"count":1}');
    expect(refused.chat.error).toBeInstanceOf(ClientError);
    expect(refused.chat.error.status).toBe(401);
  });
});
