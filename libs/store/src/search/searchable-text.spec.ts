import { SearchableText } from './searchable-text.js';

function textOf(...events) {
  const fold = new SearchableText();
  events.forEach(([type, data, context], at) => fold.add({ sequence: at + 1, type, data, context }));
  return fold.text();
}

test('a text counts once, whichever way it came, and instructions and media do not', () => {
  const content = [
    { type: 'text', text: 'Look' },
    { type: 'image', data: 'AAAA' },
    { type: 'reasoning', text: 'hm' },
  ];
  expect(
    textOf(
      ['message.completed', { role: 'system', text: 'Be brief' }],
      ['message.received', { content }],
      ['text.delta', { text: 'A c' }, { message_id: 'a' }],
      ['text.delta', { text: 'Other' }, { message_id: 'b' }],
      ['text.delta', { text: 'at\0' }, { message_id: 'a' }],
      ['message.completed', { text: 'A cat' }, { message_id: 'a' }],
      ['run.failed', { error: 'Broke' }],
    ),
  ).toBe('Look\nA cat\ufffd\nOther\nBroke');
});

test("a takeover withdraws messages and tools' errors, but not the user's words or why the attempt failed", () => {
  expect(
    textOf(
      ['text.delta', { text: 'Kept' }],
      ['checkpoint', { name: 'one' }],
      ['message.completed', { text: 'Gone' }, { message_id: 'm' }],
      ['message.received', { text: 'Hello' }],
      ['tool.failed', { name: 't', error: { message: 'Gone too' } }],
      ['run.attempt_failed', { error: { message: 'Crashed' } }],
      ['run.resumed', { checkpoint_sequence: 2 }],
    ),
  ).toBe('Kept\nHello\nCrashed');
});
