import { matcherOf } from './listing-watch.js';

test('a stream is woken only by a run that has all its labels', () => {
  const matches = matcherOf([
    { team: 't', chat: 'a' },
    { team: 'u', chat: 'b' },
  ]);
  expect([matches({ team: 't' }), matches({ team: 't', chat: 'a' })]).toEqual([true, true]);
  expect([matches({ team: 't', chat: 'b' }), matches({ team: 't', chat: 'c' })]).toEqual([false, false]);
});
