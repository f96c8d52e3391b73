import { RunFold } from './run-fold.js';

const say = (text, context?) => ({ type: 'text.delta', data: { text }, context });
const call = (id, context?) => ({ type: 'tool.started', data: { tool_call_id: id, name: 'look' }, context });
const complete = (data) => ({ type: 'message.completed', data });

/** Begins a new fold for each event, as a page may. */
function viewOf(...events) {
  return events.reduce((view, event, at) => {
    const fold = new RunFold(JSON.parse, view);
    fold.add({ sequence: at + 1, timestamp: '2026-01-01T00:00:00.000Z', ...event });
    return fold.view();
  }, undefined);
}
const textsOf = (items) => items.map(({ text }) => text);

test.each([undefined, { message_id: 'm' }])("a tool call or a user's message splits a text of %j", (ids) => {
  const asked = { type: 'message.received', data: { text: 'And?' } };
  const view = viewOf(
    say('a', ids),
    call('1'),
    say('b', ids),
    say('c', ids),
    asked,
    say('d', ids),
    complete({ text: 'abcd' }),
  );
  expect(textsOf(view.parts)).toEqual(['a', 'bc', 'd']);
  expect(textsOf(view.messages)).toEqual(['a', 'bc', 'And?', 'd']);
  expect(view.text).toBe('abcd');
});

test("a block stays whole, and so does a text beside another agent's call", () => {
  const [block, agent] = [{ block_id: 'b' }, { agent: 'x' }];
  expect(textsOf(viewOf(say('a', block), call('1'), say('b', block)).parts)).toEqual(['ab']);
  expect(textsOf(viewOf(say('a', agent), call('1', { agent: 'y' }), say('b', agent)).parts)).toEqual(['ab']);
});

test('texts that were written side by side stay whole in `text`', () => {
  const [x, y] = [{ message_id: 'x' }, { message_id: 'y' }];
  expect(viewOf(say('a', x), say('1', y), call('c'), say('b', x), say('2', y)).text).toBe('ab12');
});

test('what repeats a split text adds only what it lacks', () => {
  expect(viewOf(say('a'), call('1'), say('b'), complete({ text: 'abc', restates: 'answer' })).text).toBe('abc');
  const retried = [{ type: 'step.started', data: { name: 's' } }, say('b'), { type: 'step.retracted', data: {} }];
  expect(viewOf(say('a'), call('1'), ...retried, complete({ text: 'a' })).text).toBe('a');
});
