import { delta, newRunId } from '../support/api.js';
import { withNats } from '../support/jetstream.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';
import { HOUR, wrongClock } from '../support/wrong-clock.js';
import { Names } from '#libs/log';

describe.each([
  ['behind', -2 * HOUR],
  ['ahead', 2 * HOUR],
])('with clocks two hours %s', (_, offset) => {
  let stack: Stack;
  beforeAll(async () => void (stack = await startStack({ env: wrongClock(offset) })));
  afterAll(() => stack.stop());

  /** Begins a run as an emitter does that takes `created_at` from its own clock. */
  async function begin(options: object) {
    const runId = newRunId();
    const state = { sequence: 0, status: 'running', created_at: new Date(Date.now() + offset), options };
    const record = `${JSON.stringify({ v: 1, write: runId, count: 0, state })}\n`;
    await withNats(stack.nats.url, (nats) => nats.jetstream().publish(new Names({}).subject('events', runId), record));
    return runId;
  }

  test("a run's duration is counted by the broker's clock, whoever wrote it", async () => {
    const overHttp = newRunId();
    const before = Date.now();
    await stack.api.publish(overHttp, [{ type: 'run.started' }, delta('one')]);
    const after = Date.now();
    const overNats = await begin({});
    const short = await begin({ max_duration: 2 });

    await until(async () => (await stack.api.run(short)).status === 'failed');
    const [ending] = await stack.api.history(short);
    expect(ending.data.error.code).toBe('max_duration_exceeded');
    expect(Date.parse((await stack.api.run(short)).updated_at)).toBeGreaterThanOrEqual(after + 2_000);
    expect((await stack.api.run(overNats)).status).toBe('running');
    const { status, created_at } = await stack.api.run(overHttp);
    expect(status).toBe('running');
    expect(Math.abs(Date.parse(created_at) - before)).toBeLessThan(HOUR / 60);
  });
});
