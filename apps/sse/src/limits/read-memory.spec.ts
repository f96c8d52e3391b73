import { EventEmitter } from 'node:events';
import { StoredEvent } from '#libs/events';
import { BodyMemory, Claim } from './body-memory.js';
import { holdPage } from './large-pages.js';
import { readClaim, SharedAnswers } from './read-memory.js';

const MIB = 1024 * 1024;
const newResponse = () => Object.assign(new EventEmitter(), { req: {}, setTimeout: () => undefined });
const refusal = (code: string) => expect.objectContaining({ code });

test('large reads leave room for small ones, and reads for publishing', () => {
  const memory = new BodyMemory(100 * MIB);
  expect(() => readClaim('default', memory).add(71 * MIB)).toThrow(refusal('request_too_large'));
  readClaim('default', memory).add(69 * MIB);
  expect(() => readClaim('default', memory).add(5 * MIB)).toThrow(refusal('unavailable'));
  for (let count = 0; count < 4; count++) readClaim('default', memory).add(4 * MIB);
  expect(() => readClaim('default', memory).add(MIB)).toThrow(refusal('unavailable'));
  new Claim('default', memory).add(MIB);
});

test('readers of one answer share it, and its bytes are charged until the last has them', async () => {
  const memory = new BodyMemory(MIB);
  const answers = new SharedAnswers(memory);
  const [first, second] = [newResponse(), newResponse()];
  const make = (claim: Claim) => (claim.add(1000), Promise.resolve(Buffer.from('12345')));
  const bodies = await Promise.all([answers.get('a', first, make), answers.get('a', second, make)]);
  expect(bodies[0]).toBe(bodies[1]);
  first.emit('close');
  expect(memory.used).toBe(5);
  second.emit('close');
  expect(memory.used).toBe(0);
});

test('work stops when all its readers have gone', async () => {
  const memory = new BodyMemory(MIB);
  const response = newResponse();
  const body = new SharedAnswers(memory).get('a', response, async (claim) => {
    claim.add(1000);
    await Promise.resolve();
    claim.add(1000);
    return Buffer.alloc(0);
  });
  response.emit('close');
  await expect(body).rejects.toEqual(refusal('unavailable'));
  expect(memory.used).toBe(0);
});

test('streams that send the same bytes are charged once, and others wait for room', () => {
  const memory = new BodyMemory(10 * MIB);
  const page = { events: [new StoredEvent(1, 'x'.repeat(3 * MIB))], archived: false };
  const releases = [holdPage('default', page, 'plain', memory), holdPage('default', page, 'plain', memory)];
  expect(holdPage('default', page, 'other', memory)).toBeUndefined();
  for (const release of releases) release();
  expect(memory.used).toBe(0);
  expect(holdPage('default', page, 'other', memory)).toBeDefined();
});
