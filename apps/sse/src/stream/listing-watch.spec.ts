import { matcherOf } from './listing-watch.js';

test('a stream is woken only by a run of its tenant that has all its labels', () => {
  const matcher = matcherOf([
    { tenant: 'acme', labels: { team: 't', chat: 'a' } },
    { tenant: 'acme', labels: { team: 'u', chat: 'b' } },
  ]);
  const matches = (labels, tenant = 'acme') => matcher({ tenant, labels });
  expect(matches({ team: 't' }, 'default')).toBe(false);
  expect([matches({ team: 't' }), matches({ team: 't', chat: 'a' })]).toEqual([true, true]);
  expect([matches({ team: 't', chat: 'b' }), matches({ team: 't', chat: 'c' })]).toEqual([false, false]);
});
