import { jest } from '@jest/globals';
import { ConsumerPosition } from './consumer-position.js';
import { StreamConsumer, type ConsumerOptions } from './stream-consumer.js';

const SEEDS = Array.from({ length: 40 }, (_, at) => at + 1);
/** The first messages are of no use, which lets a consumer skip. Later, some stretches store nothing. */
const UNWANTED = 150;
const isWanted = (position: number) => position > UNWANTED && position % 50 < 35;
const range = (after: number, through: number) => Array.from({ length: through - after }, (_, at) => after + at + 1);
const markOf = (position: number) => ({ position, time: position });

beforeEach(() => void jest.useFakeTimers());
afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

/** A log and a database in memory, whose calls take random times and fail at `failureRate`. */
class World {
  failureRate = 0;
  end = 0;
  trimmed = 0;
  /** Each state that was committed. Dropping the last ones loses those commits. */
  commits: { mark?: { position: number; time: number }; rows: number[] }[] = [{ rows: [] }];
  gaps = new Set<number>();
  violations: string[] = [];
  openConsumers = 0;
  pulls = 0;
  blocked = new Set<object>();

  constructor(private seed: number) {
    jest.spyOn(Math, 'random').mockImplementation(() => this.below(1_000) / 1_000);
  }

  get database() {
    return this.commits.at(-1)!;
  }

  below(limit: number) {
    this.seed = (Math.imul(this.seed, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((this.seed / 2 ** 32) * limit);
  }

  async call() {
    await new Promise((resolve) => setTimeout(resolve, 1 + this.below(20)));
    if (this.below(100) < this.failureRate) throw new Error('away');
  }

  /** Answers the statements on `consumer_positions`. A move commits `rows` with it, and its answer may be lost. */
  sql(rows: number[] = []) {
    const query = async (text: string, [, , position, time, from, fromTime]: number[]) => {
      await this.call();
      const { mark } = this.database;
      if (text.startsWith('SELECT')) return mark ? [{ stream: 0, ...mark }] : [];
      if (mark?.position !== from || mark?.time !== fromTime) return [];
      this.commits.push({ mark: { position: position!, time: time! }, rows: [...this.database.rows, ...rows] });
      await this.call();
      return [{}];
    };
    return { query } as never;
  }

  log = {
    clock: { now: () => Date.now() },
    status: () => this.call().then(() => [{ position: this.end, trimmedThrough: this.trimmed }]),
    continuesFrom: () => this.call().then(() => true),
    lastMark: () => this.call().then(() => markOf(this.end)),
    openConsumer: async (_: number, { after }: { after: number }) => {
      await this.call();
      this.openConsumers++;
      const next = async (wait: number) => {
        this.pulls++;
        if (after >= this.end) await new Promise((resolve) => setTimeout(resolve, wait));
        await this.call();
        if (after < this.trimmed) throw new Error('a message was lost');
        const records = range(after, Math.min(after + 1 + this.below(40), this.end)).map((position) => ({
          position,
          key: 'run',
        }));
        if (records.length === 0) return undefined;
        after += records.length;
        const place = { since: Date.now(), through: markOf(after), full: after < this.end };
        return { stream: 0, records, unreadable: [], deltas: [], bytes: 1, ...place };
      };
      return { next, close: () => this.openConsumers-- };
    },
  };

  start() {
    let handling = false;
    const options: ConsumerOptions = {
      name: 'persister',
      task: 'persist',
      linger: () => 10,
      gather: this.below(2) ? { longest: 200, delay: () => 200 } : undefined,
      needsNothing: async () => this.end <= UNWANTED,
      setAside: async () => void this.violations.push('an outage set a message aside'),
      onGap: async ({ after, through }) => range(after?.position ?? 0, through).forEach((at) => this.gaps.add(at)),
      handle: async ({ records }, advance) => {
        if (handling) this.violations.push('two batches were handled at once');
        handling = true;
        const rows = records.map(({ position }) => position).filter(isWanted);
        await (rows.length > 0 ? advance(this.sql(rows)) : this.call()).finally(() => (handling = false));
      },
    };
    const logger = { warn() {}, error() {} } as never;
    const health = {
      starting() {},
      running() {},
      watch: (_: string, step: Promise<unknown>) => step,
      blocked: () => this.blocked.add(options),
      unblocked: () => this.blocked.delete(options),
    };
    const position = new ConsumerPosition(this.log as never, this.sql(), logger, 'persister', 0);
    const running = new StreamConsumer(this.log as never, logger, health as never, position, options).run().subscribe({
      error: (error) => this.violations.push(`it failed: ${error}`),
      complete: () => this.violations.push('it ended'),
    });
    running.add(health.unblocked);
    return running;
  }

  async expectNothingLeft() {
    const { pulls } = this;
    await jest.advanceTimersByTimeAsync(3_000);
    expect(this).toMatchObject({ pulls, openConsumers: 0, violations: [] });
    expect(jest.getTimerCount()).toBe(0);
  }
}

test.each(SEEDS)('each record is stored once and in order, or reported as a gap (seed %i)', async (seed) => {
  const world = new World(seed);
  const instances = range(0, 1 + (seed % 2)).map(() => world.start());
  for (let step = 0; step < 60; step++) {
    world.end += world.below(60);
    const trouble = world.below(20);
    if (trouble < 3) world.failureRate = [0, 5, 40][trouble]!;
    if (trouble === 3) world.commits.length = Math.max(world.commits.length - 1 - world.below(4), 1);
    if (trouble === 4 && seed % 3 === 0) world.trimmed = Math.max(world.trimmed, world.end - world.below(100));
    if (trouble === 5) {
      instances.shift()!.unsubscribe();
      instances.push(world.start());
    }
    await jest.advanceTimersByTimeAsync(world.below(400));
  }
  world.failureRate = 0;
  await jest.advanceTimersByTimeAsync(15_000);

  const { mark, rows } = world.database;
  const stored = new Set(rows);
  expect(rows).toEqual(range(0, world.end).filter((at) => isWanted(at) && (stored.has(at) || !world.gaps.has(at))));
  expect([...world.gaps].filter((at) => at > world.trimmed)).toEqual([]);
  expect(mark?.position).toBe(world.end);
  expect(world.blocked.size).toBe(0);
  for (const instance of instances) instance.unsubscribe();
  await world.expectNothingLeft();
});

test.each(SEEDS)('a stop at any moment leaves no consumer, timer or pull (seed %i)', async (seed) => {
  const world = new World(seed);
  Object.assign(world, { end: 400, failureRate: 5 });
  const instance = world.start();
  await jest.advanceTimersByTimeAsync(seed * 5);
  instance.unsubscribe();
  await world.expectNothingLeft();
});

test('of two instances one stands by, and takes over when the other stops', async () => {
  const world = new World(1);
  const first = world.start();
  await jest.advanceTimersByTimeAsync(1_000);
  const second = world.start();
  for (let step = 0; step < 20; step++) {
    world.end += 200;
    await jest.advanceTimersByTimeAsync(400);
  }
  expect(world.openConsumers).toBe(1);
  first.unsubscribe();
  await jest.advanceTimersByTimeAsync(100);
  const [reader, standby] = world.openConsumers === 0 ? [first, second] : [second, world.start()];
  reader.unsubscribe();
  world.end += 200;
  await jest.advanceTimersByTimeAsync(5_000);
  expect(world.database.rows).toEqual(range(0, world.end).filter(isWanted));
  standby.unsubscribe();
  await world.expectNothingLeft();
});
