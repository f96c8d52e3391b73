import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { numberedDelta } from '../../bench/load/publisher.js';
import { WatchedRun } from '../../bench/load/watched-run.js';

/** What the benchmark makes of a server that was sent three events, and gives out these. */
async function verdictOn(numbers: number[]) {
  const frames = numbers.map((number) => `data: ${numberedDelta(number)}\n\n`).join('');
  const server = createServer((socket) =>
    socket
      .on('error', () => undefined)
      .resume()
      .end(frames),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  const run = new WatchedRun({ port, pids: [], batches: true, publishPath: String, streamPath: String }, 'r');
  run.sent = 3;
  run.watch();
  return run
    .within(0)
    .then(() => 'all arrived', String)
    .finally(() => (run.disconnect(), server.close()));
}

test.each([
  [[1, 2, 3], 'all arrived'],
  [[1, 3], 'got event 3 in place of 2'],
  [[1, 2, 2], 'got event 2 in place of 3'],
  [[1, 2], 'was cut off'],
])('the benchmark judges %j: %s', async (numbers, verdict) => {
  expect(await verdictOn(numbers)).toContain(verdict);
});
