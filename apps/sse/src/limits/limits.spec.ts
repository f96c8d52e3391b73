import { BodyMemory, Claim } from './body-memory.js';
import { CredentialLimits } from './credential-limits.js';

const MIB = 1024 * 1024;

test('the rate refills evenly, and idleness saves up no more than a second', () => {
  const limits = new CredentialLimits({ rateLimit: 10, connectionLimit: 1 });
  const admittedAt = (now: number) => {
    for (let count = 0; ; count++) {
      try {
        limits.admit({ id: 'a', scopes: [] }, now);
      } catch {
        return count;
      }
    }
  };
  expect([0, 50, 100, 600, 60_000].map(admittedAt)).toEqual([10, 0, 1, 5, 10]);
});

test('large bodies leave room for small ones, and all of it comes back', () => {
  const memory = new BodyMemory(10 * MIB);
  const [first, second, small] = [new Claim(memory), new Claim(memory), new Claim(memory)];
  first.add(8 * MIB);
  expect(() => first.add(1)).toThrow(expect.objectContaining({ code: 'request_too_large' }));
  expect(() => second.add(2 * MIB)).toThrow(expect.objectContaining({ code: 'unavailable' }));
  small.add(MIB);
  first.release(MIB);
  expect(memory.used).toBe(2 * MIB);
  for (const claim of [first, second, small]) claim.release();
  expect([memory.used, memory.claims.size]).toEqual([0, 0]);
});
