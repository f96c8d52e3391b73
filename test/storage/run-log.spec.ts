import fc from 'fast-check';
import { draftFromJson, hasCode } from '#libs/events';
import { RunLog } from '#libs/log';
import { TcpProxy } from '../support/proxy.js';
import { startNats, until, type TestServer } from '../support/servers.js';

let nats: TestServer;
let one: RunLog;
let two: RunLog;
beforeAll(async () => {
  nats = await startNats();
  [one, two] = await Promise.all([RunLog.connect({ url: nats.url }), RunLog.connect({ url: nats.url })]);
});
afterAll(async () => {
  await Promise.all([one.close(), two.close()]);
  await nats.dispose();
});

const append = (log: RunLog, runId: string, ...types: string[]) =>
  log.append(runId, { events: types.map((type) => draftFromJson(runId, { type })) });

test('a writer that never pauses does not keep another from ending the run', async () => {
  const flood = (async () => {
    for (let count = 0; count < 200_000; count++) await append(one, 'busy', 'tick');
  })().catch((error) => error);
  await until(async () => (await two.head('busy'))!.header.state.sequence > 50);
  expect(await append(two, 'busy', 'run.cancelled')).toMatchObject({ ending: 'cancelled' });
  expect(hasCode(await flood, 'run_ended')).toBe(true);
});

test.each([false, true])(
  'a write without a key whose ack is lost is stored once (another writer meanwhile: %p)',
  async (contended) => {
    const runId = `lost ${contended}`;
    const proxy = await TcpProxy.start(nats.url);
    const log = await RunLog.connect({ url: proxy.url });
    await append(log, runId, 'first');
    proxy.dropReplies();
    const unanswered = append(log, runId, 'second');
    await until(() => proxy.dropped.includes('"seq"'));
    if (contended) await append(two, runId, 'other');
    proxy.cut();
    proxy.restore();
    expect(await unanswered).toMatchObject({ first: 2, last: 2 });
    expect((await append(log, runId, 'third')).last).toBe(contended ? 4 : 3);
    await log.close();
    await proxy.close();
  },
);

test('reading finds any cursor in a run of uneven batches, among other runs and keep-alives', async () => {
  const sizes = fc.sample(fc.oneof(fc.integer({ min: 0, max: 2 }), fc.integer({ min: 0, max: 120 })), {
    seed: 4,
    numRuns: 300,
  });
  for (const [index, size] of sizes.entries()) {
    await append(one, 'long', ...Array(size).fill('tick'));
    for (let noise = 0; noise < (index % 50 === 0 ? 100 : 0); noise++) await append(one, 'noise', 'tick');
  }
  const total = sizes.reduce((a, b) => a + b);
  const property = fc.asyncProperty(fc.integer({ min: 0, max: total }), async (after) => {
    const { events } = await two.read('long', after);
    expect(events[0]?.sequence).toBe(after < total ? after + 1 : undefined);
    expect(events.every(({ sequence }, index) => sequence === after + 1 + index)).toBe(true);
  });
  await fc.assert(property, { seed: 8, numRuns: 60, examples: [[total], [total - 1]] });
});
