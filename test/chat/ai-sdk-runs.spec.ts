// What a run made of an AI SDK stream gives besides a whole page: native events, the client's view, and partial reads.
import { z } from 'zod';
import { createClient } from '#libs/client';
import type { Feed } from '#libs/emitter';
import { newRunId, runPath, textOf } from '../support/api.js';
import { direct, finish, newChat, play, says, SDKS } from '../support/differential.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const SECRET = 'connect failed: db-7.internal, user svc_chat';
const CALL = { type: 'tool-call', toolCallId: 'c1', toolName: 'weather', input: '{"city":"Oslo"}' };
const CALLS = [CALL, finish('tool-calls')];
const execute = () => ({ degrees: 4 });
const broken = () => Promise.reject(new Error(SECRET));
const weather = (tool) => ({ tools: { weather: { inputSchema: z.object({ city: z.string() }), ...tool } } });

let stack: Stack;
let feed: Feed;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse'] });
  feed = await stack.connect();
});
afterAll(() => stack.stop());

const streamPath = (id, query = '') => `${runPath(id)}/stream?format=ai-sdk&${query}`;
const textsOf = ({ parts }) => parts.filter(({ type }) => type === 'text').map(({ text }) => text);
const pipe = (id, source) => feed.run(id, (run) => run.pipe(source)).catch(() => undefined);

async function viewOf(id) {
  const { subscribe, getSnapshot } = createClient({ url: stack.url, apiKey: API_KEY }).store(id);
  const unsubscribe = subscribe(() => undefined);
  await until(() => getSnapshot().ended_at).finally(unsubscribe);
  return getSnapshot();
}

describe.each(SDKS)('version $version', (sdk) => {
  const FORMS = {
    'a result': pipe,
    "a result's parts": (id, result) => pipe(id, sdk.version === 7 ? result.stream : result.fullStream),
    'a UI message stream': (id, result) => pipe(id, result.toUIMessageStream()),
    'a body': async (id, result) => {
      const body = await (await direct(sdk)(result)).text();
      await stack.api.publish(id, body, { 'content-type': 'text/event-stream' }, '?format=ai-sdk');
    },
  };
  const pageFrom = async (path) => (await play(sdk, { answer: () => undefined }, () => stack.api.fetch(path))).page;

  describe.each(Object.entries(FORMS))('from %s', (form, publish) => {
    /** Plays a chat, and gives the id of its last run. */
    async function runOf(parts, options = {}, act?) {
      let id;
      await play(sdk, { calls: [parts], act, answer: ({ stream }) => stream(options) }, async (result) => {
        await publish((id = newRunId()), result);
        return stack.api.fetch(streamPath(id));
      });
      return id;
    }

    test('the run has its text, reasoning and tools as native events', async () => {
      const parts = [...says('Let me see.', { id: 'r', kind: 'reasoning' }), ...says('It is four.'), ...CALLS];
      const id = await runOf(parts, weather({ execute }));
      const tools = [{ name: 'weather', status: 'completed', input: { city: 'Oslo' }, output: { degrees: 4 } }];
      const expected = { status: 'completed', text: 'It is four.', reasoning: 'Let me see.', tools };
      expect([await stack.api.run(id), await viewOf(id)]).toMatchObject([expected, expected]);
      expect(textOf(await stack.api.history(id))).toBe('It is four.');
    });

    const denies = async (chat) => {
      await chat.sendMessage({ text: 'Hi' });
      await chat.addToolApprovalResponse({ id: chat.lastMessage.parts.at(-1).approval.id, approved: false });
      await chat.sendMessage();
    };
    const unfinishedInput = [{ type: 'tool-input-start', id: 'c1', toolName: 'weather' }, finish('length')];
    test.each([
      ['awaits approval', CALLS, { execute, needsApproval: true }, undefined],
      ['was denied', CALLS, { execute, needsApproval: true }, denies],
      ["is the page's to run", CALLS, {}, undefined],
      ['has invalid input', [{ ...CALL, input: '{' }, finish('tool-calls')], { execute }, undefined],
      ['has half its input', unfinishedInput, { execute }, undefined],
    ])('a call that %s is not shown as completed', async (_, parts, tool, act) => {
      const id = await runOf(parts, weather(tool), act);
      const expected = { status: 'completed', tools: [{ status: expect.not.stringMatching(/^completed$/) }] };
      expect([await stack.api.run(id), await viewOf(id)]).toMatchObject([expected, expected]);
    });

    test("under any cursor or filter, a model's error is masked", async () => {
      const id = await runOf([...says('Half '), { type: 'error', error: new Error(SECRET) }, finish('error')]);
      const events = await stack.api.history(id);
      const cursors = events.slice(0, -1).map(({ sequence }) => `after=${sequence}`);
      const filters = ['types=text.delta', 'types=text-*', 'types=step.*', 'exclude=error.reported', 'exclude=error'];
      for (const query of [...cursors, ...filters]) {
        const body = await (await stack.api.fetch(streamPath(id, query))).text();
        const page = JSON.stringify(await stack.api.history(id, `format=ai-sdk&${query}`));
        expect([query, body + page]).toEqual([query, expect.not.stringContaining('db-7')]);
      }
      for (const query of ['', ...filters])
        expect([query, (await pageFrom(streamPath(id, query))).errors]).toEqual([query, ['An error occurred.']]);
      const message = form.startsWith('a result') ? SECRET : 'An error occurred.';
      expect(await stack.api.run(id)).toMatchObject({ status: 'failed', ending: { error: { message } } });
    });

    if (form.startsWith('a result'))
      test("the run has a tool's real error", async () => {
        const { tools } = await stack.api.run(await runOf(CALLS, weather({ execute: broken })));
        expect(tools).toMatchObject([{ status: 'failed', error: { message: SECRET } }]);
      });

    test('a new client reads on from inside a text, and a reader that appends gets each word once', async () => {
      const id = await runOf([...says('One. Two.'), finish()]);
      const { sequence, data } = (await stack.api.history(id)).find(({ type }) => type === 'text.delta');
      // The emitter may have joined the deltas.
      const rest = 'One. Two.'.slice(data.text.length);
      const page = await pageFrom(streamPath(id, `after=${sequence}`));
      expect([page.errors, textsOf(page.messages[1])]).toEqual([[], [rest]]);

      const whole = await (await stack.api.open(streamPath(id, 'coalesce=0'))).done;
      const appended = await (
        await stack.api.open(streamPath(id, 'coalesce=0'), { 'last-event-id': `${sequence}` })
      ).done;
      expect(appended).toEqual(whole.slice(whole.findIndex(({ type }) => type === 'text-delta') + 1));
    });
  });

  test('a page whose route relays the stream gets an error when the server stops', async () => {
    const id = newRunId();
    await stack.api.publish(id, [{ type: 'start' }, ...says('One. ').slice(0, 2)], {}, '?format=ai-sdk');
    const { url, process } = await stack.start('sse');
    const relay = async () => {
      const { body, headers } = await fetch(url + streamPath(id), { headers: { authorization: `Bearer ${API_KEY}` } });
      return new Response(body, { headers });
    };
    const { chat } = newChat(sdk, { transport: new sdk.ai.DefaultChatTransport({ fetch: relay }) });
    const sent = chat.sendMessage({ text: 'Hi' });
    await until(() => chat.lastMessage && textsOf(chat.lastMessage)[0] === 'One. ');
    await Promise.all([process.stop(), sent]);
    expect([chat.status, chat.error.message]).toEqual(['error', expect.stringMatching(/before the run ended/)]);
  });
});
