// These tests answer a waiting agent through the AI SDK's real chat.
import * as ai6 from 'ai';
import * as ai7 from 'ai7';
import { createClient, RunfeedChatTransport } from '#libs/client';
import { delta, newRunId, runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';
import { openChat, textsOf } from './sdk-chat.js';

const END = { type: 'run.completed' };
const CALL = { tool_call_id: 'c', name: 'refund', arguments: { sum: 92 } };
const STARTED = { type: 'tool.started', data: CALL };
const DONE = { type: 'tool.completed', data: { tool_call_id: 'c', result: 'paid' } };
const ask = (data = {}) => ({
  type: 'input.requested',
  data: { request_id: 'q', kind: 'approval', prompt: 'Refund?', expires_at: new Date(Date.now() + 60_000), ...data },
});

let stack: Stack;
let id: string, run: string, posts, following: AbortController;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse', 'persister'] });
});
afterAll(() => stack.stop());
beforeEach(() => {
  [id, run, posts, following] = [newRunId(), newRunId(), [], new AbortController()];
});
afterEach(() => following.abort());

const publish = (...events: object[]) => stack.api.publish(run, events);
async function begin(...events: object[]) {
  await stack.api.post('/v1/runs', { run_id: run, labels: { chat: id }, retry_window: 60 });
  await stack.api.post(`${runPath(run)}/resume`, {});
  await publish(...events);
}
const answers = async () =>
  (await stack.api.history(run)).filter(({ type }) => type === 'input.provided').map(({ data }) => data.value);
const answered = (count = 1) => until(async () => (await answers()).length === count, 'the answer');
const calls = (chat) => chat.messages.flatMap(({ parts }) => parts.filter((part) => part.toolCallId));
const shows = (chat, states: string) =>
  until(
    () =>
      calls(chat)
        .map(({ state }) => state)
        .join() === states,
    states,
  );
const ends = (chat) => until(() => chat.status === 'ready' && textsOf(chat).flat().at(-1) === 'Done.', 'the end');

describe.each([
  ['6', ai6],
  ['7', ai7],
])('an approval with ai %s', (_, sdk) => {
  function openTab({ follows = false, messages = [], ...options } = {}) {
    const tab = { refuses: /^$/, chat: undefined, store: undefined };
    const transport = new RunfeedChatTransport({
      api: 'app:chat',
      url: stack.url,
      token: () => stack.api.token({ labels: { chat: id }, scopes: ['read', 'cancel', 'answer'] }),
      fetch: async (url, init) => {
        if (url === 'app:chat') return (posts.push(JSON.parse(init.body)), Response.json({ run_id: run }));
        return tab.refuses.test(url) ? Response.json({ detail: 'Away.' }, { status: 503 }) : fetch(url, init);
      },
    });
    const sendAutomaticallyWhen = sdk.lastAssistantMessageIsCompleteWithApprovalResponses;
    tab.chat = openChat(sdk.AbstractChat, { id, transport, sendAutomaticallyWhen, ...options }, messages);
    following.signal.addEventListener('abort', () => void tab.chat.stop());
    if (follows)
      following.signal.addEventListener(
        'abort',
        (tab.store = transport.store(tab.chat)).subscribe(() => {}),
      );
    else if (messages.length === 0) void tab.chat.resumeStream();
    return tab;
  }

  describe.each([false, true])('followed: %s', (follows) => {
    test.each([
      ['no call', [ask()], true, [], 'output-available'],
      ['no call, denied', [ask()], false, [], 'output-denied'],
      ['a running call', [STARTED, ask(CALL)], true, [DONE], 'output-available'],
      ['a running call, denied', [STARTED, ask(CALL)], false, [DONE], 'output-denied'],
      ['a call that has not begun', [ask(CALL)], true, [STARTED, DONE], 'output-available'],
    ])('with %s reaches the run, and its message goes on', async (_, asking, approved, rest, state) => {
      await begin(delta('Checking.'), ...asking);
      const { chat } = openTab({ follows });
      await shows(chat, 'approval-requested');
      await chat.addToolApprovalResponse({ id: 'q', approved });
      await answered();
      await publish(...rest, delta('Done.'), END);
      await ends(chat);
      expect([await answers(), posts, textsOf(chat)]).toEqual([[approved], [], [['Checking.', 'Done.']]]);
      expect(calls(chat)).toMatchObject([{ state, approval: { id: 'q', approved } }]);
    });

    test.each([
      ['no call', [], {}, true, 'output-available'],
      ['a call, denied', [STARTED], CALL, false, 'output-denied'],
    ])('with %s outlasts a suspension', async (_, before, about, approved, state) => {
      await begin(...before, ask(about), { type: 'run.suspended' });
      const { chat } = openTab({ follows });
      await shows(chat, 'approval-requested');
      await chat.addToolApprovalResponse({ id: 'q', approved });
      await answered();
      await stack.api.post(`${runPath(run)}/resume`, {});
      await publish(...before, delta('Done.'), END);
      await ends(chat);
      const stored = (await stack.api.get(`/v1/chats/${id}/messages?format=ai-sdk`)).body.data;
      expect(calls({ messages: stored })).toMatchObject([{ state, approval: { approved } }]);
      expect([calls(chat).at(-1).state, posts]).toEqual([state, []]);
    });

    test('that is answered too late shows what counted, and the next request is valid', async () => {
      await begin(ask(), ask({ request_id: 'r' }));
      const { chat } = openTab({ follows });
      await shows(chat, 'approval-requested,approval-requested');
      await stack.api.post(`${runPath(run)}/inputs/q`, { value: true });
      await publish({ type: 'input.expired', data: { request_id: 'r' } }, delta('Done.'), END);
      if (!follows) await chat.addToolApprovalResponse({ id: 'q', approved: false });
      if (!follows) await chat.addToolApprovalResponse({ id: 'r', approved: true });
      await ends(chat);
      expect([calls(chat).map(({ state }) => state), posts]).toEqual([['output-available', 'output-denied'], []]);
      await chat.sendMessage({ text: 'Thanks' });
      await sdk.validateUIMessages({ messages: posts[0].messages });
    });

    test('is asked again if its answer was not stored', async () => {
      await begin(ask());
      const tab = openTab({ follows });
      await shows(tab.chat, 'approval-requested');
      tab.refuses = /inputs/;
      await tab.chat.addToolApprovalResponse({ id: 'q', approved: true });
      await until(() => (tab.store?.getSnapshot().failure ?? tab.chat.error)?.message.includes('Away.'));
      await shows(tab.chat, 'approval-requested');
      tab.refuses = /^$/;
      await tab.chat.addToolApprovalResponse({ id: 'q', approved: false, reason: 'No' });
      await answered();
      await publish(delta('Done.'), END);
      await ends(tab.chat);
      expect(await answers()).toEqual([{ approved: false, reason: 'No' }]);
    });
  });

  test('is answered from stored messages, and a second tab sees the answer before the outcome', async () => {
    await begin(STARTED, ask(CALL));
    const second = openTab({ follows: true });
    const statuses = new Set();
    following.signal.addEventListener(
      'abort',
      second.store.subscribe(() => second.chat.messages.length > 0 && statuses.add(second.chat.status)),
    );
    await shows(second.chat, 'approval-requested');
    expect([...statuses]).toEqual(['submitted']);
    const { chat } = openTab({ messages: (await stack.api.get(`/v1/chats/${id}/messages?format=ai-sdk`)).body.data });
    await chat.addToolApprovalResponse({ id: 'q', approved: true });
    await shows(second.chat, 'approval-responded');
    await publish(DONE, delta('Done.'), END);
    await Promise.all([ends(chat), ends(second.chat)]);
    expect([calls(chat), calls(second.chat), posts]).toMatchObject([[{ output: 'paid' }], [{ output: 'paid' }], []]);
  });

  test('still reaches a page that reads it as a data part', async () => {
    await begin(ask());
    let question;
    const { chat } = openTab({ onData: (part) => part.type === 'data-input-requested' && (question = part.data) });
    await shows(chat, 'approval-requested');
    const client = createClient({
      url: stack.url,
      token: await stack.api.token({ labels: { chat: id }, scopes: ['answer'] }),
    });
    await client.answer(run, question.request_id, true);
    await publish(delta('Done.'), END);
    await ends(chat);
    expect(posts).toEqual([]);
  });

  test('a store says why it cannot load the messages, until it can', async () => {
    const tab = openTab({ follows: true });
    tab.refuses = /messages/;
    await until(() => tab.store.getSnapshot().problem?.message === 'Away.');
    tab.refuses = /^$/;
    await until(() => tab.store.getSnapshot().loaded);
    expect(tab.store.getSnapshot().problem).toBeUndefined();
  });
});
