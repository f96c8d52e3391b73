// The right answers come from CopilotKit's in-memory runner, under the same runtime, agent and client.
import { jest } from '@jest/globals';
import { runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import { apps, chatMessages, compare, Page, setUpApps, stack } from './support.js';

setUpApps(3);
// The client logs each failed run.
beforeAll(() => void jest.spyOn(console, 'error').mockImplementation(() => undefined));

const open = (at: number, threadId: string, user?: string) => new Page(`${apps[at].url}/runfeed`, threadId, user);
const runsOf = async (chat: string) => {
  await chatMessages(chat);
  return (await stack.api.get(`/v1/runs?label=chat:${chat}`)).body.data.reverse();
};

test('a second device has the messages and state, and the history is stored once', async () => {
  const [, last] = await compare('devices', async (open) => {
    const first = await open(0).say('tools');
    await first.say('front-end tool');
    const second = await open(1).connect();
    const toolCallId = second.agent.messages.at(-1).toolCalls[0].id;
    second.agent.addMessage({ id: 'located', role: 'tool', toolCallId, content: 'Here' });
    await second.run();
    await second.say([{ type: 'text', text: 'Thanks' }]);
    return [second.shown, (await open(0).connect()).shown];
  });
  expect(last.state).toEqual({ cities: ['Oslo'] });
  expect(last.messages).toHaveLength(11);
  expect((await chatMessages('devices')).data).toEqual(last.messages);
  const paged = [];
  for (let after = '0'; after;) {
    const page = await chatMessages('devices', `&limit=1&after=${after}`);
    paged.push(...page.data);
    after = page.next_after;
  }
  expect(paged).toEqual(last.messages);

  const given = [];
  for (const { run_id } of await runsOf('devices'))
    given.push((await stack.api.history(run_id))[0].data.input.messages.map(({ id }) => id));
  expect(given).toEqual([['u0'], ['u5'], ['located'], ['u9']]);
});

test('a reload in mid-answer follows it, and a second run is refused meanwhile', async () => {
  const [reloaded, other] = await compare('reload', async (open) => {
    const [asking, reloaded] = [open(0), open(1)];
    const answered = asking.say('hold');
    await asking.sees('Half');
    const following = reloaded.connect();
    await reloaded.sees('Half');
    const other = await open(1).say('me too');
    await apps[0].release();
    await Promise.all([answered, following]);
    return [reloaded.shown, other.shown, asking.shown];
  });
  expect(reloaded.messages.at(-1).content).toBe('Half and whole');
  expect(other.errors).toEqual(['THREAD_ALREADY_RUNNING']);
});

test('Stop works from another process, and only for the owner and the run that it names', async () => {
  const { stops } = await compare('stop', async (open) => {
    const asking = open(0);
    const answered = asking.say('hold', { runId: 'run/é\n1' });
    await asking.sees('Half');
    const stops = [await open(1, 'bob').stop(), await open(1).stop({ runId: 'older' })];
    stops.push(await open(1).stop({ runId: 'run/é\n1' }));
    await answered;
    stops.push(await open(1).stop());
    const reloaded = await open(1).connect();
    return { stops, pages: [asking.shown, reloaded.shown, (await reloaded.say('again')).shown] };
  });
  expect(stops).toEqual([false, false, true, false]);
  expect((await runsOf('stop')).map(({ status }) => status)).toEqual(['cancelled', 'completed']);
});

test('an interrupt survives a reload, and its answer reaches the agent', async () => {
  const [waiting, last] = await compare('interrupt', async (open) => {
    await open(0).say('ask');
    const page = await open(1).connect();
    const waiting = page.shown;
    await page.run({ resume: [{ interruptId: 'i1', status: 'resolved', payload: { approved: true } }] });
    return [waiting, page.shown, (await open(0).connect()).shown];
  });
  expect(waiting.pendingInterrupts).toHaveLength(1);
  expect(last.messages.at(-1).content).toBe('Resumed with {"approved":true}');
});

test('another user can neither read nor continue a thread, and another tenant has its own', async () => {
  const [read, continued] = await compare('owned', async (open) => {
    await open(0).say('secret');
    return [(await open(1, 'bob').connect()).shown, (await open(1, 'bob').say('mine')).shown];
  });
  expect([read.messages, continued.errors]).toEqual([[], [404]]);
  expect((await open(1, 'owned', 'bob@acme').say('mine')).shown.errors).toEqual([]);
  expect((await stack.api.in('acme').get('/v1/chats/owned/messages')).body.data[0].text).toBe('mine');
  expect(await runsOf('owned')).toMatchObject([{ labels: { user: 'alice', app: 'shop' } }]);
});

test.each(['refuse', 'throw', 'snapshot', 'two runs'])(
  'an agent that does "%s" leaves the same thread',
  async (script) => {
    await compare(script, async (open) => {
      const page = await open(0).say('hello');
      await page.say(script);
      const reloaded = await open(1).connect();
      return [page.shown, reloaded.shown, (await page.say('again')).shown, (await open(1).connect()).shown];
    });
  },
);

test.each(['..', 'a/b?c=ü :%', 'x'.repeat(300), 'nul\0\n'])('a thread may have any id (%#)', async (threadId) => {
  const { messages } = await compare(threadId, async (open) => {
    await open(0).say('hello', { runId: 'same' });
    await (await open(1).connect()).say('again', { runId: 'same' });
    return (await open(0).connect()).shown;
  });
  expect(messages).toHaveLength(4);
});

test('of runs that begin at once in two processes, one is taken', async () => {
  const pages = [0, 1, 0, 1].map((at) => open(at, 'race'));
  const runs = pages.map((page) => page.say('hold', { runId: 'same' }));
  await until(() => pages.every((page) => page.errors.length > 0 || page.shown.messages.length === 3));
  await Promise.all([...apps.map((app) => app.release()), ...runs]);
  expect(pages.flatMap(({ errors }) => errors)).toEqual(Array(3).fill('THREAD_ALREADY_RUNNING'));
});

test('a thread whose runs were deleted begins again', async () => {
  await (await open(0, 'deleted').say('one')).say('two');
  for (const { run_id } of await runsOf('deleted')) await stack.api.request('DELETE', runPath(run_id));
  await open(0, 'deleted').say('three');
  expect((await open(1, 'deleted').connect()).shown.messages.map(({ content }) => content)).toEqual(['three', 'Got 1']);
});

test("an emitter's question is an interrupt, and `resume` answers it", async () => {
  const feed = await stack.connect();
  const done = feed.run({ id: 'job', labels: { chat: 'emitter', user: 'alice', app: 'shop' } }, async (run) => {
    run.message('Refund me', { role: 'user' });
    run.text('Checking');
    run.text(`Approved: ${await run.approve('Refund 92?')}`);
  });
  await until(async () => (await stack.api.get(runPath('job'))).body.open_questions?.length);
  const page = await open(0, 'emitter').connect();
  const [interrupt] = page.shown.pendingInterrupts;
  expect(interrupt).toMatchObject({ reason: 'confirmation', message: 'Refund 92?' });
  await page.run({ resume: [{ interruptId: interrupt.id, status: 'resolved', payload: { approved: true } }] });
  await done;
  expect(page.shown.messages.map(({ content }) => content)).toEqual(['Refund me', 'Checking', 'Approved: true']);
  expect((await open(1, 'emitter').connect()).shown).toEqual(page.shown);
  expect((await chatMessages('emitter')).data).toEqual(page.shown.messages);
});

test('a page is told when Runfeed cannot be reached', async () => {
  const down = () => new Page(`${apps[0].url}/down`, 'down');
  expect((await down().connect()).errors).toEqual(['unavailable']);
  expect((await down().say('hello')).errors).toEqual([500]);
});

test('a run outlasts its idle timeout while its process lives, and fails once that dies', async () => {
  const [asking, watching] = [open(1, 'dies'), open(0, 'dies')];
  const answered = asking.say('hold');
  await asking.sees('Half');
  const following = watching.connect();
  await stack.api.post('/v1/runs', { run_id: 'clock', idle_timeout: 4 });
  await until(async () => (await stack.api.run('clock')).status === 'failed');
  expect(await runsOf('dies')).toMatchObject([{ status: 'running' }]);

  apps[1].process.signal('SIGKILL');
  await Promise.all([answered, following]);
  expect(watching.errors).toEqual(['idle_timeout']);
  expect(watching.shown.messages.map(({ role }) => role)).toEqual(['user', 'assistant', 'tool', 'assistant']);
  expect((await watching.say('again')).shown.messages.at(-1).content).toBe('Got 5');
});
