// Checks that a chat's stored messages equal those that the AI SDK's own client holds after reading its runs.
import { z } from 'zod';
import type { Feed } from '#libs/emitter';
import { newRunId } from '../support/api.js';
import { finish, piped, play, says, SDKS, streamOf, type Scenario } from '../support/differential.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let feed: Feed;
beforeAll(async () => {
  stack = await startStack();
  feed = await stack.connect();
});
afterAll(() => stack.stop());

const providerMetadata = { vendor: { signature: 's' } };
const inputSchema = z.object({ city: z.string() });
const CALLS = [
  { type: 'tool-call', toolCallId: 'c1', toolName: 'weather', input: '{"city":"Oslo"}' },
  finish('tool-calls'),
];
const APPROVAL = { tools: { weather: { inputSchema, needsApproval: true, execute: () => 4 } } };

const recipe =
  (options = {}): Scenario['answer'] =>
  ({ stream, messages }) =>
    stream(options).toUIMessageStream({ originalMessages: messages });

/** The user does something about the tool call, and the next run continues the message. */
const responds = (respond) => async (chat) => {
  await chat.sendMessage({ text: 'Weather?' });
  await respond(chat, chat.lastMessage.parts.at(-1));
  await chat.sendMessage();
  await chat.sendMessage({ text: 'And?' });
};
const approves = (response) =>
  responds((chat, { approval }) => chat.addToolApprovalResponse({ id: approval.id, ...response }));

describe.each(SDKS)('version $version', (sdk) => {
  /** Compares after every run. The app stores a request's last message if it has one of `roles`. */
  async function expectSame(
    scenario: Scenario,
    { roles = ['user', 'assistant'], work = (run, answer) => run.pipe(answer) } = {},
  ) {
    const chatId = newRunId();
    const ofChat = { run: (id, body) => feed.run({ id, labels: { chat: chatId } }, body) } as Feed;
    let last;
    const route = piped(stack.api, ofChat, (run, answer) => {
      if (roles.includes(last.role)) run.emit('message.received', last);
      return work(run, answer);
    });
    const answer = (request) => {
      last = request.messages.at(-1);
      return scenario.answer(request);
    };
    const act = (chat) => {
      for (const name of ['sendMessage', 'regenerate']) {
        const request = chat[name];
        chat[name] = async (...args) => {
          await request(...args);
          const { body } = await stack.api.get(`/v1/chats/${chatId}/messages?format=ai-sdk`);
          expect(body.data).toEqual(JSON.parse(JSON.stringify(chat.messages)));
          await sdk.ai.validateUIMessages({ messages: body.data });
        };
      }
      return scenario.act ? scenario.act(chat) : chat.sendMessage({ text: 'Hi' });
    };
    const { page } = await play(sdk, { ...scenario, answer, act }, route);
    expect(page.errors).toEqual([]);
    return page.messages;
  }

  test('every kind of part', async () => {
    const call = { toolCallId: 'c1', toolName: 'weather', dynamic: true };
    const chunks = [
      { type: 'start', messageId: 'm1', messageMetadata: { usage: { input: 1 } } },
      { type: 'start-step' },
      ...says('Let me see.', { id: 'r', kind: 'reasoning', end: { providerMetadata } }),
      { type: 'tool-input-start', ...call, title: 'Weather', providerExecuted: true },
      { type: 'tool-input-delta', toolCallId: 'c1', inputTextDelta: '{}' },
      { type: 'tool-input-available', ...call, input: {}, providerMetadata },
      { type: 'tool-output-available', toolCallId: 'c1', output: 1, preliminary: true },
      { type: 'tool-output-available', toolCallId: 'c1', output: null, providerMetadata },
      { type: 'tool-input-error', ...call, toolCallId: 'c2', input: '{', errorText: 'Not JSON' },
      ...[1, 2].map((data) => ({ type: 'data-card', id: 'd', data })),
      { type: 'data-note', data: 1, transient: true },
      { type: 'source-url', sourceId: 's1', url: 'https://example.com/' },
      { type: 'source-document', sourceId: 's2', mediaType: 'text/plain', title: 'Notes' },
      { type: 'file', url: 'data:text/plain,a', mediaType: 'text/plain' },
      ...(sdk.version === 7 ? [{ type: 'custom', kind: 'vendor.compaction', providerMetadata }] : []),
      ...says('It is cold.'),
      { type: 'finish-step' },
      { type: 'finish', messageMetadata: { usage: { output: 2 } } },
    ];
    const files = [{ type: 'file', mediaType: 'image/png', url: 'https://example.com/a.png' }];
    const act = (chat) => chat.sendMessage({ text: 'Hi', files, metadata: { sent: 1 } });
    const [, answer] = await expectSame({ answer: () => streamOf(chunks), act });
    expect(answer.metadata).toEqual({ usage: { input: 1, output: 2 } });
  });

  test('a regenerated answer and an edited question', async () => {
    const act = async (chat) => {
      for (const text of ['One', 'Two', 'Three']) await chat.sendMessage({ text });
      await chat.regenerate();
      await chat.sendMessage({ text: 'Too', messageId: chat.messages[2].id });
    };
    expect(await expectSame({ answer: recipe(), act })).toHaveLength(4);
  });

  test.each([
    ['approved', APPROVAL, approves({ approved: true }), 'output-available'],
    ['denied with a reason', APPROVAL, approves({ approved: false, reason: 'No' }), 'output-denied'],
    [
      'answered by the page',
      { tools: { weather: { inputSchema } } },
      responds((chat) => chat.addToolOutput({ tool: 'weather', toolCallId: 'c1', output: 4 })),
      'output-available',
    ],
  ])('a call that is %s', async (_, options, act, state) => {
    const messages = await expectSame({ calls: [CALLS], answer: recipe(options), act });
    expect(messages).toMatchObject([{}, { parts: [{}, { state }, {}, { text: 'More.' }] }, {}, {}]);
  });

  test.each([true, false])(
    "an approval of %s, if the app pipes a result and stores only the user's messages",
    async (approved) => {
      const scenario = { calls: [CALLS], answer: ({ stream }) => stream(APPROVAL), act: approves({ approved }) };
      expect(await expectSame(scenario, { roles: ['user'] })).toHaveLength(4);
    },
  );

  // Version 6 cannot take text back.
  if (sdk.version === 7)
    test('a retried attempt', async () => {
      const calls = [
        [...says('Wrong.'), finish()],
        [...says('Right.'), finish()],
      ];
      const work = async (run, stream) => {
        const failing = async (attempt) => {
          await attempt.pipe(stream());
          throw new Error('Not good enough');
        };
        await run.attempt(failing).catch(() => run.attempt((attempt) => attempt.pipe(stream())));
      };
      const [, { parts }] = await expectSame({ calls, answer: ({ stream }) => stream }, { work });
      expect(parts.flatMap(({ text }) => text ?? [])).toEqual(['Right.']);
    });
});
