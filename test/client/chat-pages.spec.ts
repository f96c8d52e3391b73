// These tests give the AI SDK's real chat what a page meets: other tabs, failing routes and long histories.
import { AbstractChat as Chat6, lastAssistantMessageIsCompleteWithApprovalResponses } from 'ai';
import { AbstractChat as Chat7 } from 'ai7';
import { createClient, RunfeedChatTransport } from '#libs/client';
import { delta, newRunId, runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';
import { openChat, textsOf } from './sdk-chat.js';

const END = { type: 'run.completed' };
const APP = 'app:chat';

let stack: Stack;
let id: string;
/** The bodies that reached the app's route. */
let posts;
let closers: (() => unknown)[];
beforeAll(async () => {
  stack = await startStack({ apps: ['sse', 'persister'] });
});
afterAll(() => stack.stop());
beforeEach(() => {
  [id, posts, closers] = [newRunId(), [], []];
});
afterEach(() => Promise.all(closers.map((close) => close())));

async function begin(events: unknown, query = '', labels = {}) {
  const run_id = newRunId();
  await stack.api.post('/v1/runs', { run_id, labels: { chat: id, ...labels } });
  await stack.api.publish(run_id, events, {}, query);
  return run_id;
}
const said = (text: string, ...more: object[]) => ({
  type: 'message.received',
  data: { id: text, role: 'user', parts: [{ type: 'text', text }, ...more] },
});
const chunks = (...given: object[]) =>
  begin([{ type: 'start', messageId: 'm1' }, ...given, { type: 'finish' }], '?format=ai-sdk');
const askFor = (...calls: string[]) =>
  chunks(
    ...calls.flatMap((toolCallId) => [
      { type: 'tool-input-available', toolCallId, toolName: 'book', input: {} },
      { type: 'tool-approval-request', toolCallId, approvalId: `ok-${toolCallId}` },
    ]),
  );
const statesOf = (message) => message?.parts.flatMap(({ toolCallId, state }) => (toolCallId ? [state] : []));
const claim = async (body: object, api = stack.api) => {
  const { status, body: problem } = await api.post(`/v1/chats/${id}/approvals`, body);
  return status === 409 ? problem.detail : status;
};

/** Acts on the answers in the last message, as `streamText` does. */
async function app({ messages }) {
  const outcomes = messages.at(-1).parts.flatMap(({ toolCallId, approval, state }) => {
    if (state !== 'approval-responded') return [];
    return approval.approved
      ? { type: 'tool-output-available', toolCallId, output: 1 }
      : { type: 'tool-output-denied', toolCallId };
  });
  const run_id = outcomes.length > 0 ? await chunks(...outcomes) : await begin([delta('Hello.'), END]);
  return Response.json({ run_id });
}

describe.each([
  ['6', Chat6],
  ['7', Chat7],
])('a page with ai %s', (_, AbstractChat) => {
  function openTab(scopes = ['read', 'cancel', 'answer']) {
    const tab = { route: app, runfeed: fetch, offline: false, chat: undefined, transport: undefined };
    tab.transport = new RunfeedChatTransport({
      api: APP,
      url: stack.url,
      token: () => stack.api.token({ labels: { chat: id }, scopes }),
      fetch: async (url, init) => {
        if (tab.offline) throw new TypeError('fetch failed');
        if (url !== APP) return tab.runfeed(url, init);
        posts.push(JSON.parse(init.body as string));
        return tab.route(posts.at(-1));
      },
    });
    const sendAutomaticallyWhen = lastAssistantMessageIsCompleteWithApprovalResponses;
    tab.chat = openChat(AbstractChat, { id, transport: tab.transport, sendAutomaticallyWhen });
    return tab;
  }
  /** A tab that has loaded the chat and hears no more of it. */
  async function staleTab(scopes?: string[]) {
    const tab = openTab(scopes);
    tab.chat.messages = (await stack.api.get(`/v1/chats/${id}/messages?format=ai-sdk`)).body.data;
    return tab;
  }
  async function followingTab(runfeed = fetch) {
    const tab = Object.assign(openTab(), { runfeed });
    const resumes = [];
    const { resumeStream } = tab.chat;
    tab.chat.resumeStream = () => resumes[resumes.push(resumeStream()) - 1];
    const store = tab.transport.store(tab.chat);
    const leave = store.subscribe(() => undefined);
    closers.push(() => (leave(), Promise.all(resumes)));
    await until(() => store.getSnapshot().loaded);
    return Object.assign(tab, { store, now: store.getSnapshot, resumes });
  }
  const settled = ({ chat }) => until(() => chat.error || statesOf(chat.messages[0]).join().startsWith('output'));

  test.each([
    [false, true],
    [true, true],
  ])('of the answers %s and %s in two tabs, one reaches the app and the other is told', async (...answers) => {
    await askFor('a');
    const tabs = [await staleTab(), await staleTab()];
    tabs.forEach(({ chat }, at) => chat.addToolApprovalResponse({ id: 'ok-a', approved: answers[at] }));
    await Promise.all(tabs.map(settled));
    expect(posts).toHaveLength(1);
    const counted = posts[0].messages[0].parts[0].approval.approved ? 'approved' : 'denied';
    expect(tabs.flatMap(({ chat }) => chat.error ?? [])).toMatchObject([
      { code: 'already_answered', message: expect.stringContaining(`already ${counted}`) },
    ]);
  });

  test('a token without the scope still answers, and a stale tab is refused after it', async () => {
    await askFor('a');
    const [first, stale] = [await staleTab(['read']), await staleTab()];
    for (const tab of [first, stale]) {
      await tab.chat.addToolApprovalResponse({ id: 'ok-a', approved: true });
      await settled(tab);
    }
    expect([first.chat.error, stale.chat.error.code, posts.length]).toEqual([undefined, 'already_answered', 1]);
  });

  test('an answer that did not reach the app opens the approval again, for any tab and any answer', async () => {
    await askFor('a');
    const [tab, other] = [await followingTab(), await staleTab()];
    await Promise.all(tab.resumes);
    tab.route = async () => new Response('Try later.', { status: 503 });
    for (const reason of ['cannot be reached', 'Try later.']) {
      tab.offline = reason !== 'Try later.';
      await tab.store.answer({ id: 'ok-a', approved: true });
      await until(() => tab.now().failure?.message.includes(reason));
      expect(statesOf(tab.chat.messages[0])).toEqual(['approval-requested']);
    }
    await other.chat.addToolApprovalResponse({ id: 'ok-a', approved: false });
    await until(() => statesOf(tab.chat.messages[0])[0] === 'output-denied');
    expect(other.chat.error).toBeUndefined();
  });

  test('an answer that was never acted on goes as unanswered with a later message, which the SDK would refuse', async () => {
    await askFor('a', 'b');
    const { chat } = await staleTab();
    await chat.addToolApprovalResponse({ id: 'ok-a', approved: true });
    await chat.sendMessage({ text: 'Never mind' });
    expect(statesOf(posts[0].messages[0])).toEqual(['approval-requested', 'approval-requested']);
  });

  test('a double click answers one approval', async () => {
    await askFor('a', 'b');
    const { store, chat } = await followingTab();
    const clicks = ['ok-a', 'ok-b'].map((id) => store.answer({ id, approved: true }));
    expect(await Promise.all(clicks)).toEqual([true, false]);
    expect(statesOf(chat.messages[0])).toEqual(['approval-responded', 'approval-requested']);
  });

  test('a message whose answer is lost is not said to be unsent', async () => {
    const tab = await followingTab();
    await Promise.all(tab.resumes);
    tab.route = () => Promise.reject(new TypeError('fetch failed'));
    expect(await tab.store.send('Hi')).toBe(false);
    expect(tab.now().failure.message).toMatch(/^Not confirmed: The server cannot be reached/);
  });

  test('a stop that has not arrived is shown until it has', async () => {
    const tab = await followingTab();
    await Promise.all(tab.resumes);
    let run_id: string;
    tab.route = async () => Response.json({ run_id: (run_id = await begin(delta('Hel'))) });
    await tab.store.send('Hi');
    await until(() => tab.chat.status === 'streaming');
    tab.offline = true;
    await tab.chat.stop();
    await until(() => tab.now().failure?.message.startsWith('Not stopped yet'));
    tab.offline = false;
    await until(() => !tab.now().failure);
    expect((await stack.api.run(run_id)).status).toBe('cancelled');
  });

  test('a message that is not sent leaves the chat, and one that is sent twice goes once', async () => {
    const tab = await followingTab();
    await Promise.all(tab.resumes);
    tab.route = async () => new Response('Down.', { status: 502 });
    expect(await tab.store.send('Hi')).toBe(false);
    expect([tab.now().failure.message, tab.chat.messages]).toEqual(['Not sent: Down.', []]);
    tab.route = app;
    expect(await Promise.all([tab.store.send('Hi'), tab.store.send('Hi')])).toEqual([true, false]);
    await until(() => tab.chat.status === 'ready');
    expect([tab.now().failure, textsOf(tab.chat), posts.length]).toEqual([undefined, [['Hi'], ['Hello.']], 2]);
  });

  test('a message that was sent stays, also from a store without subscribers, which components share', async () => {
    const { transport, chat } = openTab();
    expect(transport.store(chat)).toBe(transport.store(chat));
    expect(await transport.store(chat).send('Hi')).toBe(true);
    await until(() => chat.status === 'ready');
    expect(textsOf(chat)).toEqual([['Hi'], ['Hello.']]);
  });

  test('a page that has not loaded starts no second run', async () => {
    await begin([said('Hi'), delta('One. ')]);
    const { transport, chat } = openTab();
    expect(await transport.store(chat).send('Again')).toBe(false);
    expect([posts, chat.messages]).toEqual([[], []]);
  });

  test('answers that failed or were stopped are marked', async () => {
    await begin([said('A?'), delta('A.'), END]);
    await begin([said('B?'), { type: 'run.failed', data: { error: { message: 'why' } } }]);
    const stopped = await begin([said('C?'), delta('C')]);
    await stack.api.post(`${runPath(stopped)}/cancel`, {});
    expect((await followingTab()).now().marks).toEqual({ 'B?': 'failed', [stopped]: 'cancelled' });
  });

  test('steering shows at once, says whether it was read, and ends in the stored order', async () => {
    const run = await begin([said('Hi'), { type: 'inbox.read', data: { sequence: 0 } }, delta('One. ')]);
    const { store, chat, now } = await followingTab();
    const marked = (messages) => messages.map(({ id, parts }) => `${parts[0].text} ${now().marks[id] ?? ''}`.trim());
    await until(() => chat.status === 'streaming');
    await store.send('Faster');
    await until(() => marked(now().steering).join() === 'Faster unread');
    const { last_sequence: sequence } = (await stack.api.get(runPath(run))).body;
    await stack.api.publish(run, [{ type: 'inbox.read', data: { sequence } }, delta('Two.')]);
    await until(() => marked(now().steering).join() === 'Faster read');
    await store.send('Late');
    await stack.api.publish(run, END);
    await until(() => chat.messages.length === 4);
    expect(marked(chat.messages)).toEqual(['Hi', 'Faster read', expect.stringMatching(/^One/), 'Late missed']);
    expect(now().steering).toEqual([]);
  });

  test('a long chat says that it has more, and the app gets all of it', async () => {
    const texts = Array.from({ length: 300 }, (_, at) => `m${at}`);
    await begin([...texts.map((text) => said(text)), END]);
    const { store, chat, now, resumes } = await followingTab();
    await Promise.all(resumes);
    expect([chat.messages.length, now().hasOlder]).toEqual([100, true]);
    await store.loadOlder();
    expect(textsOf(chat).flat()).toEqual(texts.slice(100));
    await store.send('Hi');
    await until(() => chat.status === 'ready');
    expect(textsOf(posts[0]).flat()).toEqual([...texts, 'Hi']);
    expect(now().hasOlder).toBe(false);
  });

  test('a run that ended before the page loaded is not taken for an answer under way', async () => {
    const run = await begin(said('Hi'));
    const { readable, writable } = new TextEncoderStream();
    const toPage = writable.getWriter();
    let frames: string[];
    let loads = 0;
    const { store, chat, now } = await followingTab(async (url: string, init) => {
      const response = await fetch(url, init);
      if (url.includes('format=ai-sdk')) loads++;
      if (!url.includes('/v1/stream')) return response;
      await stack.api.publish(run, END);
      let text = '';
      for await (const piece of response.body.pipeThrough(new TextDecoderStream()))
        if ((text += piece).includes(END.type)) break;
      frames = text.split(/(?<=\n\n)/);
      void toPage.write(frames.filter((frame) => !frame.includes(run)).join(''));
      return new Response(readable, response);
    });
    const statuses = [];
    const { setStatus } = chat;
    chat.setStatus = (change) => (statuses.push(change.status), setStatus.call(chat, change));
    await toPage.write(frames.filter((frame) => frame.includes(run) && !frame.includes(END.type)).join(''));
    await until(() => loads === 2);
    expect(statuses).not.toContain('submitted');
    expect([await store.send('Again'), now().failure]).toEqual([true, undefined]);
    await until(() => chat.status === 'ready');
  });

  if (AbstractChat === Chat6)
    test('a large attachment hides none of the newest 100', async () => {
      const photo = { type: 'file', mediaType: 'image/png', url: `data:image/png;base64,${'A'.repeat(900_000)}` };
      const texts = Array.from({ length: 6 }, (_, at) => `m${at}`);
      for (const text of texts) await begin([said(text, photo), END]);
      expect((await stack.api.get(`/v1/chats/${id}/messages?before=end`)).body.data.length).toBeLessThan(6);
      const { chat, now } = await followingTab();
      expect([textsOf(chat).flat(), now().hasOlder]).toEqual([texts, false]);

      const feed = createClient({ url: stack.url, token: await stack.api.token({ labels: { chat: id } }) }).chat(id);
      closers.push(feed.subscribe(() => undefined));
      await until(() => feed.getSnapshot().loaded);
      expect(feed.getSnapshot()).toMatchObject({ messages: texts.map((text) => ({ text })), next_before: null });
    });
});

describe('a claim of approvals', () => {
  const lapse = () => stack.query("UPDATE runfeed.tool_approvals SET held_until = now() WHERE held_until < 'infinity'");

  test('gets all or none, and one of many at once wins', async () => {
    await askFor('a', 'b');
    expect(await claim({ claim_id: '1', denied: ['ok-b'] })).toBe(204);
    expect(await claim({ claim_id: '2', approved: ['ok-a', 'ok-b'] })).toMatch(/already denied/);
    const claims = await Promise.all([...'34567'].map((claim_id) => claim({ claim_id, approved: ['ok-a'] })));
    expect(claims.filter((status) => status === 204)).toHaveLength(1);
  });

  test("keeps a closed tab's answer, which another may send, once", async () => {
    await askFor('a');
    await claim({ claim_id: 'closed', denied: ['ok-a'] });
    await lapse();
    expect(await claim({ claim_id: '2', approved: ['ok-a'] })).toMatch(/already denied/);
    expect(await claim({ claim_id: '2', denied: ['ok-a'] })).toBe(204);
    await claim({ claim_id: '2', denied: ['ok-a'], state: 'sent' });
    await claim({ claim_id: '2', denied: ['ok-a'], state: 'withdrawn' });
    await lapse();
    expect(await claim({ claim_id: '2', denied: ['ok-a'] })).toMatch(/already denied/);
  });

  test("is not taken again while a run may be acting on it, as when the route's response was lost", async () => {
    await askFor('a');
    await claim({ claim_id: '1', approved: ['ok-a'] });
    await begin(delta('Booking'));
    await claim({ claim_id: '1', approved: ['ok-a'], state: 'withdrawn' });
    expect(await claim({ claim_id: '1', approved: ['ok-a'] })).toMatch(/already answered/);
  });

  test("touches nothing beyond the credential's reach, and goes with its run", async () => {
    const run = await askFor('a');
    const stranger = stack.api.as(await stack.api.token({ labels: { user: 'other' }, scopes: ['answer'] }));
    for (const api of [stranger, stack.api.in('another')])
      expect(await claim({ claim_id: '1', denied: ['ok-a'] }, api)).toBe(204);
    expect(await claim({ claim_id: '2', approved: ['ok-a'] })).toBe(204);
    expect(await claim({ claim_id: '2', approved: ['ok-a'], denied: ['ok-a'] })).toBe(400);
    const rows = () => stack.query('SELECT FROM runfeed.tool_approvals WHERE run_id = $1', [run]);
    expect(await rows()).toHaveLength(1);
    await stack.api.request('DELETE', runPath(run));
    await until(async () => (await rows()).length === 0);
  });
});
