// Generated answers give the AI SDK's client the same page through Runfeed, with cuts, as they do directly.
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { RunfeedChatTransport } from '#libs/client';
import type { Feed } from '#libs/emitter';
import { newRunId, runPath } from '../support/api.js';
import { direct, play, SDKS, streamOf, type Route, type Scenario } from '../support/differential.js';
import { chats, CONTINUED } from '../support/generated-ui-chunks.js';
import { place, readWithCuts, SETTINGS, TIMEOUT_MS, upTo } from '../support/generated.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let feed: Feed;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse'] });
  feed = await stack.connect();
});
afterAll(() => stack.stop());

const streamPath = (run) => `${runPath(run)}/stream?format=ai-sdk`;

/** Answers too rare for a short generated run to find. */
const COUNTEREXAMPLES = {
  'a stream that finishes well after one that finished with an error': [
    { type: 'finish', finishReason: 'error', messageMetadata: {} },
    { type: 'finish', finishReason: 'stop' },
  ],
  'an answer with nothing in it': [{ type: 'start' }, { type: 'finish' }],
  'an empty step': [{ type: 'start' }, { type: 'start-step' }, { type: 'finish-step' }, { type: 'finish' }],
  'only a transient part': [{ type: 'start' }, { type: 'data-status', data: 1, transient: true }, { type: 'finish' }],
  'a step that fails at once': [{ type: 'start-step' }, { type: 'error', errorText: 'No.' }],
};

function scenarioOf({ answers, continues }): Scenario {
  const left = structuredClone(answers);
  return {
    answer({ messages }) {
      const { id, role } = messages.at(-1);
      const messageId = role === 'assistant' ? id : 'msg-2';
      return streamOf(left.shift().map((chunk) => (chunk.messageId === CONTINUED ? { ...chunk, messageId } : chunk)));
    },
    async act(chat) {
      await chat.sendMessage({ text: 'Hi' });
      if (left.length > 0) await chat.sendMessage(continues ? undefined : { text: 'And?' });
    },
  };
}

/** Reads the run with Runfeed's own transport, whose first connections are cut at these places of their bytes. */
function readWithTransport(run, cuts: number[]) {
  const left = [...cuts];
  async function cutting(url, init) {
    if (url === '/api/chat') return Response.json({ run_id: run });
    const response = await fetch(url, init);
    const bytes = new Uint8Array(await response.arrayBuffer());
    return new Response(bytes.subarray(0, bytes.length * (left.shift() ?? 1)), response);
  }
  const transport = new RunfeedChatTransport({ url: stack.url, apiKey: API_KEY, fetch: cutting });
  return transport.sendMessages({ chatId: run, trigger: 'submit-message', messageId: undefined, messages: [] });
}

describe.each(SDKS)('version $version', (sdk) => {
  const PUBLISHERS = {
    // A failure is the page's to report.
    piped: (run, answer) => feed.run(run, (own) => own.pipe(answer)).catch(() => undefined),
    async posted(run, answer) {
      const body = await (await direct(sdk)(answer)).text();
      await stack.api.publish(run, body, { 'content-type': 'text/event-stream' }, '?format=ai-sdk');
    },
  };

  const READERS = {
    'Last-Event-ID': (run, cuts) => readWithCuts(stack.api, streamPath(run), cuts),
    'the transport': async (run, cuts) => direct(sdk)(await readWithTransport(run, cuts.slice(0, 1))),
  };

  test("the generator makes every chunk type and field of the SDK's schema", () => {
    const path = `node_modules/${sdk.version === 6 ? 'ai' : 'ai7'}/src/ui-message-stream/ui-message-chunks.ts`;
    const [schema] = /const uiMessageChunkSchema.*?^\);/ms.exec(readFileSync(path, 'utf8'));
    // Indentation tells the union's members and their fields from the objects inside them.
    const declared = schema
      .split(/^ {6}z\./m)
      .slice(1)
      .flatMap((member) => {
        const type = /literal\('(.+?)'/.exec(member)?.[1] ?? 'data-status';
        return [...member.matchAll(/^ {8}(\w+):/gm)].map(([, field]) => `${type}.${field}`);
      });
    const chunks = fc.sample(chats(sdk.version), { seed: 1, numRuns: 500 }).flatMap(({ answers }) => answers.flat());
    const made = new Set(chunks.flatMap((chunk) => Object.keys(chunk).map((field) => `${chunk.type}.${field}`)));
    expect(declared).toContain('text-delta.delta');
    expect(declared.filter((field) => !made.has(field))).toEqual([]);
  });

  async function expectSamePage(publisher, reader, chat, cuts: number[]) {
    const route: Route = async (answer) => {
      const run = newRunId();
      await PUBLISHERS[publisher](run, answer);
      return READERS[reader](run, cuts);
    };
    const { page } = await play(sdk, scenarioOf(chat), direct(sdk));
    expect((await play(sdk, scenarioOf(chat), route)).page).toEqual(page);
  }

  /** A new client that reads from a cursor has the ends of the texts, and every tool call that it shows is whole. */
  async function expectRest(chunks, at: number) {
    const [run, scenario] = [newRunId(), { answer: () => streamOf(structuredClone(chunks)) }];
    const { page: whole } = await play(sdk, scenario, direct(sdk));
    await PUBLISHERS.piped(run, scenario.answer());
    const after = Math.floor(((await stack.api.run(run)).last_sequence - 1) * at);
    const { page } = await play(sdk, scenario, () => stack.api.fetch(`${streamPath(run)}&after=${after}`));
    expect(whole.errors).toEqual(expect.arrayContaining(page.errors));
    const [parts, allParts] = [page, whole].map(({ messages }) => messages.slice(1).flatMap(({ parts }) => parts));
    for (const part of parts)
      if (part.toolCallId) expect(allParts).toContainEqual(part);
      else if (part.text) expect(allParts.some(({ text }) => text?.endsWith(part.text))).toBe(true);
    return parts;
  }

  test.each([
    ['piped', 'Last-Event-ID', 1],
    ['posted', 'Last-Event-ID', 1],
    // It pauses before it reconnects, so it gets fewer cases.
    ['piped', 'the transport', 0.2],
  ])(
    'a chat that is %s, cut and resumed with %s',
    async (publisher, reader, share) => {
      const property = fc.asyncProperty(chats(sdk.version), upTo(2, place), (chat, cuts) =>
        expectSamePage(publisher, reader, chat, cuts),
      );
      await fc.assert(property, { ...SETTINGS, numRuns: Math.ceil(SETTINGS.numRuns * share) });
    },
    TIMEOUT_MS,
  );

  test(
    'a new client reads on from any cursor',
    async () => {
      const property = fc.asyncProperty(chats(sdk.version), place, async ({ answers: [chunks] }, at) => {
        await expectRest(chunks, at);
      });
      await fc.assert(property, SETTINGS);
    },
    TIMEOUT_MS,
  );

  describe.each(Object.keys(PUBLISHERS))('%s', (publisher) => {
    test.each(Object.entries(COUNTEREXAMPLES))('%s', (_, chunks) =>
      expectSamePage(publisher, 'Last-Event-ID', { answers: [chunks] }, []),
    );
  });

  test('a new client gets the latest preliminary output from before its cursor', async () => {
    const toolCallId = 'c';
    const outputs = [1, 2].map((output) => ({ type: 'tool-output-available', toolCallId, output, preliminary: true }));
    const call = { type: 'tool-input-available', toolCallId, toolName: 'weather', input: {} };
    const parts = await expectRest([{ type: 'start' }, call, ...outputs, { type: 'finish' }], 1);
    expect(parts).toMatchObject([{ toolCallId, output: 2, preliminary: true }]);
  });
});
