import { BodyMemory, Claim } from './body-memory.js';
import { RateLimiter } from './rate-limiter.js';
import { RequestLimits } from './request-limits.js';

const MIB = 1024 * 1024;

test('the rate refills evenly, and idleness saves up no more than a second', () => {
  const limiter = new RateLimiter(10, 10);
  const admittedAt = (now: number) => {
    let count = 0;
    while (limiter.take('a', now)) count++;
    return count;
  };
  expect([0, 50, 100, 600, 60_000].map(admittedAt)).toEqual([10, 0, 1, 5, 10]);
});

test('large bodies leave room for small ones, and all of it comes back', () => {
  const memory = new BodyMemory(10 * MIB);
  const [first, second, small] = [
    new Claim('default', memory),
    new Claim('default', memory),
    new Claim('default', memory),
  ];
  first.add(8 * MIB);
  expect(() => first.add(1)).toThrow(expect.objectContaining({ code: 'request_too_large' }));
  expect(() => second.add(2 * MIB)).toThrow(expect.objectContaining({ code: 'unavailable' }));
  small.add(MIB);
  first.release(MIB);
  expect(memory.used).toBe(2 * MIB);
  for (const claim of [first, second, small]) claim.release();
  expect([memory.used, memory.claims.size]).toEqual([0, 0]);
});

test("one tenant's bodies leave room for another's", () => {
  const memory = new BodyMemory(10 * MIB);
  for (let count = 0; count < 5; count++) new Claim('a', memory).add(MIB);
  expect(() => new Claim('a', memory).add(MIB)).toThrow(expect.objectContaining({ code: 'unavailable' }));
  new Claim('b', memory).add(2 * MIB);
});

test("a tenant's streams, by however many tokens, leave room for another's", () => {
  const limits = new RequestLimits({ rateLimit: 10, connectionLimit: 1 }, undefined);
  const token = (tenant: string, id: number) => ({ id: `${tenant}${id}`, tenant, scopes: [] });
  expect(() => {
    for (let id = 0; id < 1e6; id++) limits.open(token('a', id));
  }).toThrow('its share');
  limits.open(token('b', 0));
});
