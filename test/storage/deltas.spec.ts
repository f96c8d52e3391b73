import fc from 'fast-check';
import { delta, newRunId, range, runPath, sequencesOf, textOf } from '../support/api.js';
import { messagesIn } from '../support/jetstream.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const END = { type: 'run.completed' };
const say = (message_id: string, text: string) => delta(text, { context: { message_id } });

// The persister starts later, so that the first reads can only come from the log.
let stack: Stack;
beforeAll(async () => void (stack = await startStack({ apps: ['sse'], env: { RUNFEED_REPLAY_WINDOW: '1' } })));
afterAll(() => stack.stop());

test('a resume from any cursor gives the exact remaining text, from the log and from Postgres alone', async () => {
  const piece = fc.string({
    unit: fc.constantFrom('a', 'b ', '\0', '\n', '\ud83d', '\ude00', '"', '\u2028'),
    maxLength: 4,
  });
  const event = fc.oneof(
    { weight: 12, arbitrary: piece.map((text) => delta(text)) },
    { weight: 3, arbitrary: fc.tuple(fc.constantFrom('a', 'b'), piece).map(([id, text]) => say(id, text)) },
    piece.map((text) => ({ type: 'reasoning.delta', data: { text } })),
    fc.constant({ type: 'progress' }),
  );
  const batches = fc.array(fc.array(event, { minLength: 1, maxLength: 40, size: 'max' }), {
    minLength: 1,
    maxLength: 20,
    size: 'max',
  });
  const runs = fc
    .sample(batches, { seed: 5, numRuns: 8 })
    .map((given) => ({ id: newRunId(), given, events: [...given.flat(), END] }));
  for (const { id, given } of runs) for (const batch of [...given, [END]]) await stack.api.publish(id, batch);

  const byMessage = (events: { context?: { message_id: string } }[]) =>
    [undefined, 'a', 'b'].map((id) => textOf(events.filter(({ context }) => context?.message_id === id)));
  const resumes = fc.asyncProperty(fc.constantFrom(...runs), fc.nat(), async ({ id, events }, pick) => {
    const after = pick % events.length;
    const streamed = await (await stack.api.stream(id, `after=${after}`)).done;
    const paged = (await stack.api.get(`${runPath(id)}/events?after=${after}`)).body.data;
    for (const got of [streamed, paged]) {
      expect(sequencesOf(got)).toEqual(range(after + 1, events.length));
      expect(byMessage(got)).toEqual(byMessage(events.slice(after)));
    }
  });
  await fc.assert(resumes, { seed: 6, numRuns: 100 });
  const fromLog = await Promise.all(runs.map(({ id }) => stack.api.history(id)));

  await stack.start('persister');
  await until(async () => (await messagesIn(stack.nats.url)) === 0, 'the log to be trimmed');
  await fc.assert(resumes, { seed: 7, numRuns: 100 });
  expect(await Promise.all(runs.map(({ id }) => stack.api.history(id)))).toEqual(fromLog);
});

test('interleaved messages stay apart, and a completed message does not double its deltas', async () => {
  const run = newRunId();
  const completed = (message_id: string, text: string) => ({
    type: 'message.completed',
    data: { text },
    context: { message_id },
  });
  await stack.api.publish(run, [
    say('a', 'One'),
    say('b', 'Two'),
    say('a', '. '),
    completed('a', 'One. '),
    say('b', '. '),
    completed('c', 'Three.'),
  ]);
  const { text, messages } = await stack.api.run(run);
  expect(text).toBe('One. Two. Three.');
  expect(messages).toMatchObject(['a', 'b', 'c'].map((message_id) => ({ type: 'text', context: { message_id } })));
});

test('coalescing sends the first delta at once, and the rest joined, ahead of the next other event', async () => {
  const run = newRunId();
  const reader = await stack.api.stream(run, 'coalesce=60000');
  await stack.api.publish(run, { type: 'run.started' });
  await stack.api.publish(run, delta('a'));
  await reader.waitFor(2);
  for (const text of 'bcd') await stack.api.publish(run, delta(text));
  await stack.api.publish(run, END);
  expect(await reader.done).toMatchObject([
    { sequence: 1 },
    delta('a'),
    { ...delta('bcd'), first_sequence: 3, sequence: 5 },
    END,
  ]);
});

test('coalescing lets held deltas go when the interval is over', async () => {
  const run = newRunId();
  const reader = await stack.api.stream(run, 'coalesce=100');
  for (const text of 'abcd') await stack.api.publish(run, delta(text));
  await until(() => textOf(reader.events) === 'abcd');
  expect(sequencesOf(await reader.close())).toEqual([1, 2, 3, 4]);
});
