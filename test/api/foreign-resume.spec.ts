import { delta, newRunId, range } from '../support/api.js';
import { startStack } from '../support/stack.js';

let stack;
beforeAll(async () => void (stack = await startStack({ apps: ['sse'] })));
afterAll(() => stack.stop());

test.each(['ai-sdk', 'ag-ui', 'everruns'])('a resume in %s is the same with a checkpoint and without', async (name) => {
  const runId = newRunId();
  const deltas = range(1, 400).map((at) => delta('a', { context: { message_id: `m${at % 3}` } }));
  await stack.api.publish(runId, [...deltas, { type: 'run.completed', data: {} }]);
  const read = async (after) => {
    const reader = await stack.api.stream(runId, `format=${name}`, { 'last-event-id': String(after) });
    await reader.done;
    return reader.frames.filter(({ event }) => event !== 'connected');
  };
  const [cold, warm, whole] = [await read(300), await read(300), await read(0)];
  expect(cold).toEqual(whole.slice(whole.findIndex(({ id }) => id === '300') + 1));
  expect(warm).toEqual(cold);
});
