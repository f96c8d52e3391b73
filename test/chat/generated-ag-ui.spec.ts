// Generated runs give AG-UI's client the same page through Runfeed, with cuts, as they do directly.
import { jest } from '@jest/globals';
import fc from 'fast-check';
import { newRunId, runPath } from '../support/api.js';
import { runs } from '../support/generated-ag-ui-events.js';
import { place, readWithCuts, SETTINGS, TIMEOUT_MS, upTo } from '../support/generated.js';
import { readAsAgent, responseOf } from '../support/http-agent.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
beforeAll(async () => {
  // The client warns of every older event that it translates.
  jest.spyOn(console, 'warn').mockImplementation(() => undefined);
  stack = await startStack({ apps: ['sse'] });
});
afterAll(() => stack.stop());

const streamPath = (run) => `${runPath(run)}/stream?format=ag-ui`;
const sorted = (text: string) => [...text].sort().join('');
/** The client makes up the ids of the older thinking events. */
const withPlainIds = (page) => JSON.parse(JSON.stringify(page).replace(/"[\da-f-]{36}"/g, '"made-up"'));

/** Publishes the events in requests that begin at these places, and gives what the client makes of them directly. */
async function publish(generated, splits: number[] = []) {
  const run = newRunId();
  const events = generated.map((event) => (event.runId ? { ...event, runId: run } : event));
  const starts = [...new Set([0, ...splits.map((at) => Math.floor((events.length - 1) * at))])].sort((a, b) => a - b);
  for (const [at, start] of starts.entries())
    await stack.api.publish(run, events.slice(start, starts[at + 1]), {}, '?format=ag-ui');
  return { run, direct: await readAsAgent(responseOf(events)) };
}

test(
  'a run that is published in pieces, cut and resumed',
  async () => {
    const property = fc.asyncProperty(runs, upTo(2, place), upTo(2, place), async (events, splits, cuts) => {
      const { run, direct } = await publish(events, splits);
      const through = await readAsAgent(await readWithCuts(stack.api, streamPath(run), cuts));
      expect(withPlainIds(through)).toEqual(withPlainIds(direct));
    });
    await fc.assert(property, SETTINGS);
  },
  TIMEOUT_MS,
);

test(
  'a run means what it does to the client',
  async () => {
    const property = fc.asyncProperty(runs, async (events) => {
      const { run, direct } = await publish(events);
      const { text, reasoning, tools } = await stack.api.run(run);
      // Of messages that are written at once, the run's text has the deltas in the order that they came.
      expect([text, reasoning].map(sorted)).toEqual([direct.meaning.text, direct.meaning.reasoning].map(sorted));
      expect(tools.map(({ id, name }) => [id, name])).toEqual(
        direct.calls.map((call) => [call.id, call.function.name]),
      );
      if (events.at(-1).type === 'RUN_FINISHED')
        expect(tools.map(({ input }) => input)).toEqual(
          direct.calls.map((call) => JSON.parse(call.function.arguments)),
        );
    });
    await fc.assert(property, SETTINGS);
  },
  TIMEOUT_MS,
);

test(
  'a new client reads on from any cursor',
  async () => {
    const property = fc.asyncProperty(runs, place, async (events, at) => {
      const { run, direct } = await publish(events);
      const after = Math.floor(((await stack.api.run(run)).last_sequence - 1) * at);
      const rest = await readAsAgent(await stack.api.fetch(`${streamPath(run)}&after=${after}`));
      expect(rest.events.at(-1)).toEqual(direct.events.at(-1));
      expect(direct.calls).toEqual(expect.arrayContaining(rest.calls));
      for (const { role, content } of rest.messages) {
        if (typeof content !== 'string') continue;
        const whole = direct.messages.filter((each) => each.role === role).map((each) => each.content as string);
        expect(whole.some((each) => each?.endsWith(content))).toBe(true);
      }
    });
    await fc.assert(property, SETTINGS);
  },
  TIMEOUT_MS,
);
