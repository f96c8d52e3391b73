import { NATIVE_TYPES } from './catalogue.js';
import { nearMiss } from './warnings.js';

test.each([
  [{ type: 'text.delta', text: 'Hi' }, '"text"'],
  [{ type: 'text.delta', data: 'Hi' }, '"data"'],
  [{ type: 'text.delta', data: { delta: 'Hi' } }, '"data.delta"'],
  [{ type: 'text.delta', payload: { text: 'Hi' } }, '"payload.text"'],
  [{ type: 'reasoning.delta', data: { words: 'Hi' } }, '"data.words"'],
  [{ type: 'text.delta', data: { text: 7 } }, '7 there'],
  [{ type: 'text.delta', data: { text: { toString: 1 } } }, 'an object there'],
  [{ type: 'message.completed', data: { content: 'Hi' } }, '"data.content"'],
  [{ type: 'tool.started', name: 'search' }, '"data.name"'],
])('%j is warned about, naming %s', (event, named) => {
  expect(nearMiss(event)).toEqual({ code: 'misplaced_field', detail: expect.stringContaining(named) });
});

test.each([
  ['Text.Delta', 'text.delta'],
  ['text_delta', 'text.delta'],
  ['textDelta', 'text.delta'],
  ['RUN.COMPLETED', 'run.completed'],
  ['run.complete', 'run.completed'],
  ['run.canceled', 'run.cancelled'],
  ['run.cancel', 'run.cancelled'],
  ['tool.strated', 'tool.started'],
])('the type %s is taken for a slip of %s', (type, nearest) => {
  expect(nearMiss({ type })).toEqual({ code: 'unknown_type', detail: expect.stringContaining(`"${nearest}"`) });
});

test.each(['billing.charged', 'order.completed', 'run.checkpointed', 'job.started', 'custom:text_delta', 'a'])(
  "the type %s is the user's own",
  (type) => expect(nearMiss({ type, data: {} })).toBeUndefined(),
);

test('no native type is warned about when its text is in place', () => {
  expect(NATIVE_TYPES.filter((type) => nearMiss({ type, data: { text: '' } }))).toEqual([]);
});
