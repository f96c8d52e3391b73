import { EventEmitter } from 'node:events';
import { jest } from '@jest/globals';
import { CpuShare } from './cpu-share.js';

let utilisation;
let cpu;

beforeEach(() => {
  jest.useFakeTimers();
  utilisation = 1;
  cpu = new CpuShare(() => utilisation);
});

afterEach(() => {
  cpu.stop();
  jest.useRealTimers();
});

function request(tenant) {
  const response = Object.assign(new EventEmitter(), { headersSent: false, destroyed: false });
  const wait = cpu.enter(tenant, response);
  const sent = { response, hasBegun: !wait, end: () => response.emit('close') };
  wait?.then(() => (sent.hasBegun = true));
  return sent;
}

const requests = (tenant, count) => Array.from({ length: count }, () => request(tenant));
const begun = (sent) => sent.filter(({ hasBegun }) => hasBegun).length;

/** The tenant `busy` keeps 16 requests under way for a while, and then sends 16 more. */
async function flood() {
  const first = requests('busy', 16);
  await jest.advanceTimersByTimeAsync(300);
  for (const { end } of first) end();
  return requests('busy', 16);
}

test('while the CPU is saturated the busiest tenant goes one at a time, and another does not wait', async () => {
  request('quiet').end();
  const sent = await flood();
  expect([begun(sent), begun(requests('quiet', 4))]).toEqual([1, 4]);
  sent[0].end();
  await jest.advanceTimersByTimeAsync(0);
  expect(begun(sent)).toBe(2);
});

test('a tenant that is alone is not limited', async () => {
  expect(begun(await flood())).toBe(16);
});

test('the limit is lifted when the CPU has room again', async () => {
  request('quiet').end();
  const sent = await flood();
  utilisation = 0.3;
  await jest.advanceTimersByTimeAsync(700);
  expect(begun(sent)).toBe(16);
});

test('an open stream or a long poll gives its place back', async () => {
  request('quiet').end();
  const sent = await flood();
  sent[0].response.headersSent = true;
  await jest.advanceTimersByTimeAsync(50);
  expect(begun(sent)).toBe(2);
  await jest.advanceTimersByTimeAsync(1_100);
  expect(begun(sent)).toBe(3);
});
