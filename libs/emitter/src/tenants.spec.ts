import { RunfeedError } from '#libs/events';
import { ByteBudget } from './delivery/byte-budget.js';
import { Feed } from './feed.js';
import { HandlerSet } from './handlers.js';
import { BufferFullError, connect, FlushTimeoutError, memoryHandler } from './index.js';
import { LocalTransport } from './transports/local.js';

test('a tenant that is refused with 429 and has filled the buffer holds up no other', async () => {
  const memory = memoryHandler();
  const transport = new LocalTransport(new HandlerSet(memory));
  const quota = new RunfeedError('rate_limited', 'Too many.', { retry_after: 60 });
  transport.send = async (batches, onOutcome) => batches.forEach((_, index) => onOutcome(index, quota));
  const feed = new Feed(transport, new ByteBudget(100_000), {});
  const stuck = feed.start('r');
  expect(() => {
    for (let count = 0; count < 1000; count++) stuck.text('x'.repeat(200));
  }).toThrow(BufferFullError);
  await feed.run({ id: 'r', tenant: 'other' }, (run) => run.pipe(Array(500).fill('y'.repeat(200))));
  expect(memory.text()).toBe('y'.repeat(100_000));
  await expect(feed.close(0)).rejects.toThrow(FlushTimeoutError);
});

test('RUNFEED_TENANT is the default, and a name that a header cannot carry is refused', async () => {
  process.env.RUNFEED_TENANT = 'acme';
  const feed = await connect({ handlers: [] }).finally(() => delete process.env.RUNFEED_TENANT);
  expect([feed.attach('r').tenant, feed.attach('r', { tenant: 'b' }).tenant]).toEqual(['acme', 'b']);
  for (const tenant of ['', 'acme ', '会社']) expect(() => feed.start({ tenant })).toThrow(/tenant's id/);
  await feed.close();
});
