import { readUIMessageStream, DefaultChatTransport, streamText, tool, type UIMessage } from 'ai7';
import { convertArrayToReadableStream, MockLanguageModelV3 } from 'ai7/test';
import { z } from 'zod';
import { createClient } from '#libs/client';
import type { Feed, Run } from '#libs/emitter';
import { newRunId, runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let feed: Feed;
beforeAll(async () => {
  stack = await startStack();
  feed = await stack.connect();
});
afterAll(() => stack.stop());

const textOf = ({ parts }: UIMessage) => parts.map((part) => (part.type === 'text' ? part.text : '')).join('');
const usage = { inputTokens: {}, outputTokens: {} };
const finish = (unified: string) => ({ type: 'finish', finishReason: { unified }, usage });
const says = (delta: string) => [
  { type: 'text-start', id: 't' },
  { type: 'text-delta', id: 't', delta },
  { type: 'text-end', id: 't' },
];
const CALL = [{ type: 'tool-call', toolCallId: 'c', toolName: 'find', input: '{}' }, finish('tool-calls')];
const ERROR = { type: 'error', error: new Error('overloaded') };

/** A model call with one list of parts for each of its steps. */
function answer(steps: object[][], needsApproval = false) {
  const doStream = async () => ({ stream: convertArrayToReadableStream(steps.shift() as never[]) });
  return streamText({
    model: new MockLanguageModelV3({ doStream }),
    prompt: 'Hi',
    tools: { find: tool({ inputSchema: z.object({}), needsApproval, execute: () => 'found' }) },
    stopWhen: () => steps.length === 0,
    onError: () => undefined,
  }).toUIMessageStream();
}

/** Runs an agent, and gives what each kind of reader makes of the run. */
async function read(agent: (run: Run) => Promise<unknown>) {
  const id = newRunId();
  await feed.run({ id, labels: { chat: id } }, async (run) => void (await agent(run)));
  const store = createClient({ url: stack.url, token: API_KEY }).store(id);
  const unsubscribe = store.subscribe(() => undefined);
  await until(() => store.getSnapshot().status === 'completed');
  unsubscribe();

  const stream = () =>
    fetch(`${stack.url}${runPath(id)}/stream?format=ai-sdk`, { headers: { authorization: `Bearer ${API_KEY}` } });
  const chunks = await new DefaultChatTransport({ fetch: stream }).reconnectToStream({ chatId: id });
  let page!: UIMessage;
  for await (page of readUIMessageStream({ stream: chunks!, terminateOnError: true }));
  const { data: messages } = (await stack.api.get(`/v1/chats/${id}/messages?format=ai-sdk`)).body;
  return {
    view: store.getSnapshot(),
    run: (await stack.api.get(runPath(id))).body,
    page,
    chat: messages as UIMessage[],
  };
}

const retrying =
  (...failing: object[][]) =>
  async (run: Run) => {
    await run.attempt(() => run.pipe(answer(failing))).catch(() => undefined);
    await run.attempt(() => run.pipe(answer([[...says('Right.'), finish('stop')]])));
  };

test('a retried model call shows once to every reader', async () => {
  const { view, run, page, chat } = await read(retrying([...says('Wrong'), ERROR]));
  expect([view.text, run.text, textOf(page), ...chat.map(textOf)]).toEqual(Array(4).fill('Right.'));
  expect(chat[0].id).toBe(page.id);
});

test('an attempt of several steps is withdrawn whole, except from a live page, which can reset only the last', async () => {
  const { view, run, page, chat } = await read(retrying([...says('First. '), ...CALL], [...says('Wrong'), ERROR]));
  expect([view.text, run.text, ...chat.map(textOf)]).toEqual(Array(3).fill('Right.'));
  expect([view.tools, run.tools, chat[0].parts.filter(({ type }) => type === 'tool-find')]).toEqual([[], [], []]);
  expect(textOf(page)).toBe('First. Right.');
});

test('a step beside the retracted one keeps its text', async () => {
  const { view, run, page, chat } = await read(async (run) => {
    let fail!: (error: Error) => void;
    const failed = new Promise((_, reject) => (fail = reject));
    const failing = run.attempt('a', () => (run.text('Wrong '), failed)).catch(() => undefined);
    await run.attempt('b', async () => {
      run.text('One ');
      fail(new Error('overloaded'));
      await failing;
      run.text('two.');
    });
  });
  expect([view.text, run.text, ...chat.map(textOf)]).toEqual(Array(3).fill('One two.'));
  expect(textOf(page)).toBe('Wrong One two.');
});

test('a tool that awaits approval when its run completes is not shown as completed', async () => {
  const { view, run } = await read((run) => run.pipe(answer([CALL], true)));
  for (const { tools } of [view, run]) expect(tools).toMatchObject([{ name: 'find', status: 'awaiting_approval' }]);
});

test('a piped reset-step is a retraction, and reaches the page as it was sent', async () => {
  const chunks = [
    { type: 'start' },
    { type: 'start-step' },
    ...says('Wrong'),
    { type: 'reset-step' },
    ...says('Right.'),
    { type: 'finish' },
  ];
  const { view, run, page, chat } = await read((run) =>
    run.pipe(convertArrayToReadableStream(chunks), { format: 'ai-sdk' }),
  );
  expect([view.text, run.text, textOf(page), ...chat.map(textOf)]).toEqual(Array(4).fill('Right.'));
});
