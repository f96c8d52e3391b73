import { z } from 'zod';
import type { Feed } from '#libs/emitter';
import { delta, newRunId, runPath } from '../support/api.js';
import { direct, finish, piped, play, posted, says, SDKS, streamOf, type Scenario } from '../support/differential.js';
import { startStack, type Stack } from '../support/stack.js';

const SECRET = 'connect failed: db-7.internal, user svc_chat';
const inputSchema = z.object({ city: z.string() });
const execute = () => ({ degrees: 4 });
const broken = () => Promise.reject(new Error(SECRET));
const vendor = (value) => ({ providerMetadata: { vendor: value } });
const call = (more = {}) => ({
  type: 'tool-call',
  toolCallId: 'c1',
  toolName: 'weather',
  input: '{"city":"Oslo"}',
  ...more,
});
const CALLS = [call(), finish('tool-calls')];
const STREAMED_CALL = [
  { type: 'tool-input-start', id: 'c1', toolName: 'weather' },
  { type: 'tool-input-delta', id: 'c1', delta: '{"city":"Oslo"}' },
  { type: 'tool-input-end', id: 'c1' },
];
const FAILS = [...says('Half ').slice(0, 2), { type: 'error', error: new Error(SECRET) }, finish('error')];
const text = (words, id = 't') => says(words, { id });

const twice = async (chat) => {
  await chat.sendMessage({ text: 'Hi' });
  await chat.sendMessage({ text: 'And?' });
};
/** The user does something about the tool call, sends again, and then asks once more. */
const responds = (respond) => async (chat) => {
  await chat.sendMessage({ text: 'Hi' });
  await respond(
    chat,
    chat.lastMessage.parts.find(({ toolCallId }) => toolCallId),
  );
  await chat.sendMessage();
  await chat.sendMessage({ text: 'And?' });
};
const approves = (approved) =>
  responds((chat, { approval }) => chat.addToolApprovalResponse({ id: approval.id, approved }));
const answers = (outcome) => responds((chat) => chat.addToolOutput({ tool: 'weather', toolCallId: 'c1', ...outcome }));

interface ModelCase {
  calls: object[][];
  options?: (ai) => object;
  act?: Scenario['act'];
  /** A pattern in the page's JSON, which shows that the case is what its name says. */
  has: string;
  version?: 7;
  /** The stream tells nothing of the message that it continues, unless it is given `originalMessages`. */
  needsMessages?: true;
}

const weather =
  (tool, more = {}) =>
  () => ({ tools: { weather: { inputSchema, ...tool } }, ...more });
const approval = { execute, needsApproval: true };

const MODEL_CASES: Record<string, ModelCase> = {
  'reasoning, a call and text': {
    calls: [[...says('Let me see.', { id: 'r', kind: 'reasoning' }), ...STREAMED_CALL, ...CALLS]],
    options: (ai) => weather({ execute }, { stopWhen: ai.stepCountIs(2) })(),
    has: '"id":"r"',
  },
  'an approved call': { calls: [CALLS], options: weather(approval), act: approves(true), has: 'output-available' },
  'a denied call': { calls: [CALLS], options: weather(approval), act: approves(false), has: 'output-denied' },
  'an approved call that throws': {
    calls: [CALLS],
    options: weather({ ...approval, execute: broken }),
    act: approves(true),
    has: 'output-error',
  },
  'a signed approval': {
    calls: [CALLS],
    options: weather(approval, { experimental_toolApprovalSecret: 'secret' }),
    act: approves(true),
    has: 'signature',
  },
  "the page's output": {
    calls: [CALLS],
    options: weather({}),
    act: answers({ output: 4 }),
    has: '"output":4',
    needsMessages: true,
  },
  "the page's error": {
    calls: [CALLS],
    options: weather({}),
    act: answers({ state: 'output-error', errorText: 'No' }),
    has: 'output-error',
    needsMessages: true,
  },
  "a provider's metadata": {
    calls: [
      [
        ...says('Hm.', { id: 'r', kind: 'reasoning', end: vendor({ signature: 'sig-1' }) }),
        { type: 'reasoning-start', id: 'hidden' },
        { type: 'reasoning-delta', id: 'hidden', delta: '', ...vendor({ redacted: 'x' }) },
        { type: 'reasoning-end', id: 'hidden' },
        ...says('Four.', { end: vendor({ item: 'i1' }) }),
        { type: 'text-start', id: 'empty', ...vendor({ item: 'i2' }) },
        { type: 'text-end', id: 'empty' },
        call(vendor({ thought: 's' })),
        finish(),
      ],
    ],
    options: weather({ execute }),
    act: twice,
    has: '"providerOptions":{"vendor":{"signature":"sig-1"}}',
  },
  'a dynamic tool': {
    calls: [[...STREAMED_CALL, ...CALLS]],
    options: (ai) => ({ tools: { weather: ai.dynamicTool({ title: 'Weather', inputSchema, execute }) } }),
    has: '"title":"Weather"',
  },
  "a provider's tool": {
    calls: [
      [
        call({ providerExecuted: true }),
        { type: 'tool-result', toolCallId: 'c1', toolName: 'weather', result: [4] },
        finish(),
      ],
    ],
    options: weather({}),
    act: twice,
    has: '"providerExecuted":true',
  },
  'preliminary outputs, after an approval': {
    calls: [CALLS],
    options: weather({
      needsApproval: true,
      async *execute() {
        yield* [{ stage: 'asking' }, { degrees: 4 }];
      },
    }),
    act: approves(true),
    has: 'preliminary .*asking',
  },
  'invalid calls': {
    calls: [
      [
        ...STREAMED_CALL,
        call({ input: '{"town":1}' }),
        call({ toolCallId: 'c2', toolName: 'tides' }),
        call({ toolCallId: 'c3', input: '{' }),
        finish('tool-calls'),
      ],
    ],
    options: weather({ execute }),
    act: twice,
    has: 'output-error',
  },
  'a tool that throws': { calls: [CALLS], options: weather({ execute: broken }), act: twice, has: 'output-error' },
  'a tool that gives nothing': { calls: [CALLS], options: weather({ execute: () => undefined }), has: '"output":null' },
  'an output that is not plain JSON': {
    calls: [CALLS],
    options: weather({
      execute: () => ({ at: new Date(0), link: new URL('https://example.com/'), none: undefined, nan: NaN, nil: null }),
    }),
    act: twice,
    has: '"at":"1970',
  },
  "a provider's tool that fails": {
    calls: [
      [
        call({ providerExecuted: true }),
        { type: 'tool-result', toolCallId: 'c1', toolName: 'weather', isError: true, result: { code: 'busy' } },
        finish(),
      ],
    ],
    options: weather({}),
    act: twice,
    has: 'output-error',
  },
  'one call id in two steps': {
    calls: [CALLS, CALLS],
    options: (ai) => weather({ execute }, { stopWhen: ai.stepCountIs(3) })(),
    has: 'c1.*c1.*More',
  },
  'an approved call whose id the model uses again': {
    calls: [CALLS, CALLS],
    options: weather(approval),
    act: async (chat) => {
      await chat.sendMessage({ text: 'Hi' });
      await chat.addToolApprovalResponse({ id: chat.lastMessage.parts.at(-1).approval.id, approved: true });
      await chat.sendMessage();
    },
    has: 'output-available.*approval-requested',
  },
  'texts that overlap, and one that never ends': {
    calls: [[text('A')[0], text('B', 'u')[0], text('A')[1], text('B', 'u')[1], text('A')[2], finish()]],
    has: '"state":"streaming"',
  },
  'a call whose input never ends': {
    calls: [[...STREAMED_CALL.slice(0, 2), finish('length')]],
    options: weather({ execute }),
    has: 'input-streaming',
  },
  'an empty answer': { calls: [[finish()]], act: twice, has: '"finishReason":"stop"' },
  'a call that is refused': { calls: [], options: () => ({ prepareStep: broken }), has: '"status":"error"' },
  sources: {
    calls: [
      [
        { type: 'text-start', id: 't' },
        { type: 'source', sourceType: 'url', id: 's1', url: 'https://example.com/', ...vendor({ at: 1 }) },
        ...text('Four.').slice(1),
        {
          type: 'source',
          sourceType: 'document',
          id: 's2',
          mediaType: 'text/plain',
          title: 'Notes',
          filename: 'n.txt',
        },
        finish(),
      ],
    ],
    has: 'n.txt',
  },
  'the finish reason': { calls: [[...text('Fo'), finish('length')]], has: '"finishReason":"length"' },
  'a finish with an error, and no error': { calls: [[...text('Fo'), finish('error')]], has: '"finishReason":"error"' },
  "a model's error": { calls: [FAILS], has: '"status":"error"' },
  "a model's error before any text": { calls: [FAILS.slice(2)], has: '"status":"error"' },
  'an abort': {
    calls: [[...text('Four.'), finish()]],
    options: () => ({ abortSignal: AbortSignal.abort() }),
    has: '"errors":\\[]',
  },
  "version 7's parts": {
    calls: [
      [
        { type: 'reasoning-file', mediaType: 'image/png', data: { type: 'data', data: 'AAAA' } },
        { type: 'file', mediaType: 'image/png', data: { type: 'data', data: 'BBBB' } },
        { type: 'custom', kind: 'vendor.compaction', ...vendor({ id: 1 }) },
        ...text('Four.'),
        finish(),
      ],
    ],
    act: twice,
    has: 'reasoning-file.*vendor.compaction',
    version: 7,
  },
  'an approval that the app gives': {
    calls: [CALLS],
    options: weather({ execute }, { toolApproval: { weather: 'approved' } }),
    act: twice,
    has: '"isAutomatic":true',
    version: 7,
  },
  'an approval that the app refuses': {
    calls: [CALLS],
    options: weather({ execute }, { toolApproval: { weather: 'denied' } }),
    act: twice,
    has: '"approved":false',
    version: 7,
  },
};

const START = { type: 'start', messageId: 'msg-1' };
const STATUS = { type: 'data-status', data: { at: 1, tool_call_id: 'other' } };
const step = (...chunks) => [{ type: 'start-step' }, ...chunks, { type: 'finish-step' }];
const ending = (finishReason = 'stop', more = {}) => ({ type: 'finish', finishReason, ...more });
const RESET = { type: 'reset-step' };

/** Streams as an app writes them, and the version that they need. */
const WRITTEN_CASES: Record<string, [chunks: object[], version?: 7]> = {
  'two merged streams': [
    [START, ...step(...text('First. ')), ending(), START, ...step(...text('Second.')), ending('length')],
  ],
  'data before the start': [[STATUS, START, ...step(...text('Four.')), ending()]],
  'transient data and a source before the start': [
    [
      { ...STATUS, transient: true },
      { type: 'source-url', sourceId: 's', url: 'https://example.com/' },
      START,
      ...text('Four.'),
      ending(),
    ],
  ],
  'data before a start without an id': [[STATUS, STATUS, { type: 'start' }, ...text('Four.'), ending()]],
  'data, metadata and text after the finish': [
    [
      START,
      ...text('Four.'),
      ending('length', { messageMetadata: { a: 1 } }),
      STATUS,
      { type: 'message-metadata', messageMetadata: { b: 2 } },
      ...text('Five.'),
    ],
  ],
  'an error after the finish': [[START, ...text('Four.'), ending(), { type: 'error', errorText: 'Not saved.' }]],
  'data parts of every shape, one of them replaced': [
    [
      START,
      ...[null, 0, 'a', [1], { value: 1 }, {}].map((data) => ({ type: 'data-a.b c', data })),
      { ...STATUS, id: 'd' },
      { type: 'data-status', id: 'd', data: 2 },
      ending(),
    ],
  ],
  'inputs and outputs of every shape': [
    [
      START,
      ...[null, false, '', '{"a":1}', []].flatMap((value, at) => [
        { type: 'tool-input-available', toolCallId: `c${at}`, toolName: 'weather', input: value },
        { type: 'tool-output-available', toolCallId: `c${at}`, output: value },
      ]),
      ending(),
    ],
  ],
  'an output that is given twice': [
    [
      START,
      { type: 'tool-input-available', toolCallId: 'c', toolName: 'weather', input: {} },
      ...[1, 2].map((output) => ({ type: 'tool-output-available', toolCallId: 'c', output })),
      ending(),
    ],
  ],
  'a preliminary output after the final one': [
    [
      START,
      { type: 'tool-input-available', toolCallId: 'c', toolName: 'weather', input: {} },
      ...[false, true].map((preliminary) => ({
        type: 'tool-output-available',
        toolCallId: 'c',
        output: preliminary,
        preliminary,
      })),
      ending(),
    ],
  ],
  'metadata before the start': [
    [{ type: 'message-metadata', messageMetadata: { a: 1 } }, START, ...text('Four.'), ending()],
  ],
  'text before the start': [[...text('First. '), START, ...text('Four.'), ending()]],
  'no start': [[...text('Four.'), ending()]],
  'a finish without a reason': [[START, ...text('Four.'), { type: 'finish' }]],
  'a steering message': [
    [
      START,
      ...step(...text('One.')),
      { type: 'steering-message', id: 's', parts: [{ type: 'text', text: 'Shorter' }] },
      ...step(...text('Two.')),
      ending(),
    ],
    7,
  ],
  'a call that is reset and made again': [
    [
      START,
      ...step(
        ...[0, 1].flatMap((at) => [
          ...(at ? [RESET] : []),
          { type: 'tool-input-start', toolCallId: 'c', toolName: 'weather' },
          { type: 'tool-input-delta', toolCallId: 'c', inputTextDelta: '{}' },
          { type: 'tool-input-available', toolCallId: 'c', toolName: 'weather', input: {} },
        ]),
        { type: 'tool-output-available', toolCallId: 'c', output: 1 },
      ),
      ending(),
    ],
    7,
  ],
  'only an error': [[{ type: 'error', errorText: 'No.' }]],
  'a step that is reset': [[START, ...text('Wrong').slice(0, 2), RESET, ...text('Right.'), ending()], 7],
  'a call that is reset': [
    [
      START,
      ...step(...text('One.')),
      ...step({ type: 'tool-input-start', toolCallId: 'c', toolName: 'weather' }, RESET, ...text('Two.')),
      ending(),
    ],
    7,
  ],
  "a step that finishes inside another stream's text": [
    [START, text('A b')[0], ...step(...text('Other.', 'u')), ...text('A b').slice(1), ending()],
    7,
  ],
};

let stack: Stack;
let feed: Feed;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse'] });
  feed = await stack.connect();
});
afterAll(() => stack.stop());

const textsOf = ({ messages }) =>
  messages.slice(1).map(({ parts }) => parts.flatMap(({ type, text }) => (type === 'text' ? [text] : [])));

describe.each(SDKS)('version $version', (sdk) => {
  const { version } = sdk;

  /** Expects the page of a direct connection on every route, and gives it. */
  async function expectTransparent(scenario: Scenario, routes = [piped(stack.api, feed), posted(stack.api, sdk)]) {
    const { page, bodies } = await play(sdk, scenario, direct(sdk));
    for (const route of routes) {
      const through = await play(sdk, scenario, route);
      expect(through.page).toEqual(page);
      expect(through.bodies.join().includes(SECRET)).toBe(bodies.join().includes(SECRET));
    }
    return page;
  }

  describe.each(Object.entries(MODEL_CASES).filter(([, each]) => (each.version ?? version) === version))(
    '%s',
    (_, { calls, options, act, has, needsMessages }) => {
      if (!needsMessages)
        test('from a result', async () => {
          const page = await expectTransparent({ calls, act, answer: ({ ai, stream }) => stream(options?.(ai)) });
          expect(JSON.stringify(page)).toMatch(new RegExp(has));
        });

      test('from a UI message stream with ids, metadata and error texts', async () => {
        const answer = ({ ai, stream, messages }) =>
          stream(options?.(ai)).toUIMessageStream({
            originalMessages: messages,
            sendSources: true,
            generateMessageId: () => `msg-${messages.length}`,
            messageMetadata: ({ part }) => (/^(start|finish)/.test(part.type) ? { [part.type]: true } : undefined),
            onError: () => 'Try again.',
          });
        const page = await expectTransparent({ calls, act, answer });
        expect(JSON.stringify(page)).toMatch(new RegExp(has));
        expect(page.messages[1]).toMatchObject({ id: 'msg-1', metadata: { start: true } });
      });
    },
  );

  test.each(["a provider's metadata", 'a signed approval', 'a dynamic tool', 'sources', "a model's error"])(
    '%s from a bare stream of parts',
    async (name) => {
      const { calls, act, options } = MODEL_CASES[name];
      const route = piped(stack.api, feed, (run, result) => run.pipe(result.fullStream));
      await expectTransparent({ calls, act, answer: ({ ai, stream }) => stream(options?.(ai)) }, [route]);
    },
  );

  test.each(['an approved call', 'a denied call', "the page's output"])(
    '%s from a UI message stream with only the original messages',
    async (name) => {
      const { calls, act, options } = MODEL_CASES[name];
      const answer = ({ ai, stream, messages }) =>
        stream(options(ai)).toUIMessageStream({ originalMessages: messages });
      expect((await expectTransparent({ calls, act, answer })).messages).toHaveLength(4);
    },
  );

  test.each([
    [
      'one after the other',
      async (writer, streams) => {
        for (const stream of streams) for await (const chunk of stream) writer.write(chunk);
      },
    ],
    ['as they come', (writer, streams) => streams.forEach((stream) => writer.merge(stream))],
  ])('createUIMessageStream with data and two results, %s', async (_, write) => {
    const calls = [
      [...text('First. '), finish()],
      [...text('Second.', 'u'), finish()],
    ];
    const answer = ({ ai, stream }) =>
      ai.createUIMessageStream({
        generateId: () => 'msg-1',
        async execute({ writer }) {
          writer.write(STATUS);
          await write(writer, [stream().toUIMessageStream(), stream().toUIMessageStream()]);
        },
      });
    expect(textsOf(await expectTransparent({ calls, answer })).flat()).toEqual(['First. ', 'Second.']);
  });

  test.each(Object.entries(WRITTEN_CASES).filter(([, [, needed = version]]) => needed === version))(
    '%s',
    async (_, [chunks]) => {
      await expectTransparent({ answer: () => streamOf(chunks) });
    },
  );

  describe('inside the scopes of a run', () => {
    const withId = ({ stream }) => stream().toUIMessageStream({ generateMessageId: () => 'msg-1' });
    const scoped = (run, answer) => {
      run.message('Hi', { role: 'user' });
      return run.step('outer', async () => {
        await run.step('load', () => 1);
        // An attempt that fails is a `reset-step`, which version 6 does not know.
        await run[version === 6 ? 'step' : 'attempt']('answer', () => run.pipe(answer));
        return 'What the agent returns';
      });
    };

    test('a stream is the same message', async () => {
      const calls = [[...says('Hm.', { kind: 'reasoning' }), finish()]];
      await expectTransparent({ calls, answer: withId }, [piped(stack.api, feed, scoped)]);
    });

    test("the page never has a model's error, and the app does", async () => {
      let id, thrown;
      const work = (run, answer) => {
        id = run.id;
        const turn = run.turn(() => run.delegate('helper', () => scoped(run, answer)));
        return turn.catch((error) => Promise.reject((thrown = error)));
      };
      function* throwing() {
        yield* [START, ...text('Half')];
        throw new Error(SECRET);
      }
      for (const answer of [({ stream }) => stream(), throwing]) {
        const { page, bodies } = await play(sdk, { calls: [FAILS], answer }, piped(stack.api, feed, work));
        expect(page.errors).toEqual(['An error occurred.']);
        expect(bodies.join()).not.toContain('db-7');
        expect([thrown.message, (await stack.api.run(id)).ending.error.message]).toEqual([SECRET, SECRET]);
      }
    });

    test('what the agent put out first is in the one message', async () => {
      const work = (run, answer) => (run.text('First. '), run.pipe(answer));
      const { page } = await play(sdk, { answer: withId }, piped(stack.api, feed, work));
      expect(textsOf(page)).toEqual([['First. ', 'More.']]);
    });
  });

  describe('a retraction', () => {
    // Version 6 throws on a `reset-step`.
    const query = version === 6 ? 'format=ai-sdk&exclude=reset-step' : 'format=ai-sdk';
    const shown = (...texts) => [texts.filter((each) => version === 6 || !/Wrong|Half/.test(each))];
    const pageOf = async (id) => {
      const { page } = await play(sdk, { answer: () => undefined }, () =>
        stack.api.fetch(`${runPath(id)}/stream?${query}`),
      );
      expect(page.errors).toEqual([]);
      return page;
    };

    test('withdraws a model call that failed, and its error', async () => {
      const id = newRunId();
      let ids = 0;
      const answer = ({ stream }) =>
        feed.run(id, (run) => {
          const attempt = () =>
            run.attempt(() => run.pipe(stream().toUIMessageStream({ generateMessageId: () => `msg-${++ids}` })));
          return attempt().catch(attempt);
        });
      await play(sdk, { calls: [FAILS], answer }, async () => new Response(''));
      const page = await pageOf(id);
      expect([page.messages[1].id, textsOf(page)]).toEqual(['msg-1', shown('Half ', 'More.')]);
    });

    test('withdraws only its own step, be it nested or empty', async () => {
      const id = newRunId();
      const fails = (run, work) => run.attempt(() => (work(), broken())).catch(() => undefined);
      await feed.run(id, (run) =>
        run.step('outer', async () => {
          run.text('Before.');
          await fails(run, () => undefined);
          await fails(run, () => {
            run.text('Wrong');
            run.emit('tool.started', { tool_call_id: 'c', name: 'weather' });
          });
          run.emit('tool.completed', { tool_call_id: 'c', name: 'weather' });
          run.text('Right.');
        }),
      );
      expect(textsOf(await pageOf(id))).toEqual(shown('Before.', 'Wrong', 'Right.'));
    });

    test('needs no span', async () => {
      const id = newRunId();
      await stack.api.publish(id, [
        delta('Before.'),
        { type: 'step.started', data: { name: 'model' } },
        delta('Wrong'),
        { type: 'step.retracted' },
        delta('Right.'),
        { type: 'run.completed' },
      ]);
      expect(textsOf(await pageOf(id))).toEqual(shown('Before.', 'Wrong', 'Right.'));
    });
  });
});

test.each([
  ['two merged streams', 'completed', 'First. Second.'],
  ['data, metadata and text after the finish', 'completed', 'Four.Five.'],
  ['an error after the finish', 'failed', 'Four.'],
  ['a step that is reset', 'completed', 'Right.'],
])('a body with %s reads back as sent, and its run has %s', async (name, status, text) => {
  const [id, [chunks]] = [newRunId(), WRITTEN_CASES[name]];
  await stack.api.publish(id, chunks, {}, '?format=ai-sdk');
  expect(await stack.api.history(id, 'format=ai-sdk&coalesce=0')).toEqual(chunks);
  expect(await stack.api.run(id)).toMatchObject({ status, text });
});

test('a body that stops inside its second stream leaves the run open', async () => {
  const id = newRunId();
  await stack.api.publish(id, [START, ending(), START, ...text('Second.')], {}, '?format=ai-sdk');
  expect((await stack.api.run(id)).status).toBe('running');
});
