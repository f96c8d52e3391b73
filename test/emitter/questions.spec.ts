import fc from 'fast-check';
import { connect, memoryHandler } from '#libs/emitter';
import { LIMITS } from '#libs/events';
import { newRunId, range, runPath } from '../support/api.js';
import { TcpProxy } from '../support/proxy.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

let stack: Stack;
beforeAll(async () => void (stack = await startStack({ apps: ['sse'] })));
afterAll(() => stack.stop());

const answer = (id, question, value) => stack.api.post(`${runPath(id)}/inputs/${question}`, { value });
const requested = (request_id) => ({ type: 'input.requested', data: { request_id } });
const outcomeOf = (asking) => asking.catch((error) => (error.name === 'QuestionTimeoutError' ? 'expired' : error));

/** Gives the work an agent whose link can be held or cut. */
async function withAgent(transport, work) {
  const link = await TcpProxy.start(transport === 'HTTP' ? stack.url : stack.nats.url);
  const handlers = memoryHandler();
  const feed = await connect({ url: link.url, apiKey: API_KEY, handlers });
  try {
    await work(feed, link, handlers.events);
  } finally {
    link.restore();
    await feed.close().finally(() => link.close());
  }
}

const question = fc.constantFrom('a', 'a', 'b');
const step = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({ act: fc.constant('ask'), question, timeout: fc.constantFrom(undefined, undefined, 1, 30) }),
  },
  { weight: 5, arbitrary: fc.record({ act: fc.constantFrom('answer', 'answer', 'ask elsewhere'), question }) },
  { weight: 3, arbitrary: fc.record({ act: fc.constantFrom('hold', 'hold', 'restore', 'cut') }) },
);
const askedAgain = ['ask', 'hold', 'answer', 'ask elsewhere', 'answer'].map((act) => ({ act, question: 'a' }));

describe.each(['HTTP', 'NATS'])('over %s', (transport) => {
  test('in any order of events, an asking gets the first closing that is stored after it', async () => {
    const play = (steps) =>
      withAgent(transport, async (feed, link) => {
        const id = newRunId();
        await stack.api.publish(id, { type: 'run.started' });
        const askings = [];
        let isHeld = false;
        for (const [at, { act, question, timeout }] of steps.entries()) {
          if (act === 'ask') {
            const handle = feed.attach(id);
            askings.push({ at, question, outcome: outcomeOf(handle.ask({ request_id: question, timeout, at })) });
            if (!isHeld) await handle.flush();
          } else if (act === 'answer') await answer(id, question, at);
          else if (act === 'ask elsewhere') await stack.api.publish(id, requested(question));
          else link[act]();
          if (act === 'hold' || act === 'restore') isHeld = act === 'hold';
        }
        link.restore();
        await feed.flush();
        for (const question of ['a', 'b']) await answer(id, question, 'last');
        const outcomes = await Promise.all(askings.map(({ outcome }) => outcome));
        const log = await stack.api.history(id);
        const expected = askings.map(({ at, question }) => {
          const { type, data } = log
            .slice(log.findIndex(({ data }) => data.at === at))
            .find(({ type, data }) => type !== 'input.requested' && data.request_id === question);
          return type === 'input.expired' ? 'expired' : data.value;
        });
        expect(outcomes).toEqual(expected);
      });
    const steps = fc.array<object>(step, { minLength: 6, maxLength: 12 });
    await fc.assert(fc.asyncProperty(steps, play), {
      seed: 14,
      numRuns: 10,
      examples: [[askedAgain]],
      endOnFailure: true,
    });
  });

  test('the late expiry of an answered asking does not close the next one', () =>
    withAgent(transport, async (feed, link, emitted) => {
      const run = feed.attach(newRunId());
      const first = run.ask({ request_id: 'a', timeout: 1500 });
      await run.flush();
      link.hold();
      const provided = { type: 'input.provided', data: { request_id: 'a', value: 1 } };
      await stack.api.publish(run.id, [provided, requested('a')]);
      await until(() => emitted.some(({ type }) => type === 'input.expired'), 'the expiry');
      link.restore();
      await run.flush();
      expect(await first).toBe(1);
      expect((await answer(run.id, 'a', 2)).status).toBe(200);
    }));

  test('an answer arrives although later questions have pushed it out of the state', () =>
    withAgent(transport, async (feed) => {
      const run = feed.attach(newRunId());
      const first = run.ask({ request_id: 'a' });
      await run.flush();
      const later = range(1, LIMITS.questions).map((n) => requested(`q${n}`));
      await stack.api.publish(run.id, [{ type: 'input.provided', data: { request_id: 'a', value: 1 } }, ...later]);
      expect(await first).toBe(1);
    }));
});
