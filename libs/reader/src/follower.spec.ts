import { draftFromJson, hasCode } from '#libs/events';
import type { RunLog } from '#libs/log';
import type { Sql } from '#libs/store';
import { chance, seededTest, sleep, trim, upTo, type FakeJetStream } from '../../../test/support/fake-broker.js';
import { RunReader } from './run-reader.js';

const RUN = 'run';
/** With nothing in Postgres, what the log drops is gone. */
const EMPTY_DATABASE = { query: () => Promise.resolve([]) } as unknown as Sql;

async function startInstances(server: FakeJetStream, faults = { requests: 0.15, notices: 0.5, staleReads: 0.3 }) {
  const start = async () => new RunReader(await server.connect(faults), { forTenant: () => EMPTY_DATABASE });
  return [await start(), await start()];
}

/** Writes a run to its ending, and lists each event in `written`, as readers should get it, once it is acknowledged. */
async function write(log: RunLog, written: string[]) {
  for (let left = 8 + upTo(8); left >= 0; left--) {
    const type = left ? 'text.delta' : 'run.completed';
    const texts = Array.from({ length: left ? 1 + upTo(3) : 1 }, (_, index) => `text ${written.length + index + 1}`);
    const events = texts.map((delta) => draftFromJson(RUN, { type, data: { delta } }));
    const { first } = await log.append(RUN, { events });
    written.push(...texts.map((text, index) => `${first! + index}: ${text}`));
    await sleep(upTo(chance(0.1) ? 1_500 : 30));
  }
}

/** One connection, which may be slow, and is cut after `lasts` milliseconds. Adds what it gets to `got`. */
function connect(reader: RunReader, after: number, got: string[], lasts?: number): Promise<unknown> {
  const isSlow = chance(0.4);
  let blocked: Promise<unknown> | undefined;
  return new Promise((resolve) => {
    const subscription = reader.follow(RUN, { after, backPressure: () => blocked }).subscribe({
      next: ({ events }) => {
        if (blocked && events.length > 0) resolve('sent to while it was full');
        for (const { sequence, envelope } of events)
          got.push(`${sequence}: ${(envelope.data as { delta: string }).delta}`);
        if (isSlow) blocked ??= sleep(upTo(200)).then(() => (blocked = undefined));
      },
      complete: () => resolve('ended'),
      error: resolve,
    });
    if (lasts === undefined) return;
    setTimeout(() => {
      subscription.unsubscribe();
      resolve('cut');
    }, lasts);
  });
}

/** Begins at any event that is stored by then, and comes back to any instance after each cut. */
async function read(instances: RunReader[], written: string[]) {
  await sleep(chance(0.3) ? 0 : upTo(600));
  const after = upTo(written.length);
  const got: string[] = [];
  for (;;) {
    const outcome = await connect(instances[upTo(1)]!, after + got.length, got, chance(0.7) ? upTo(200) : undefined);
    if (outcome !== 'cut') return { after, got, outcome };
  }
}

seededTest(
  'readers get each event once, in order and to the ending, whatever becomes of notices',
  15,
  async (server) => {
    const [log, instances] = [await server.connect(), await startInstances(server)];
    const written: string[] = [];
    const reading = Promise.all(Array.from({ length: 4 }, () => read(instances, written)));
    await write(log, written);
    for (const { after, got, outcome } of await reading) {
      expect({ got, outcome }).toEqual({ got: written.slice(after), outcome: 'ended' });
    }
    expect(instances.map(({ watchedRuns }) => watchedRuns)).toEqual([0, 0]);
  },
);

seededTest('a reader whose next event was trimmed gets an error, and never a gap', 15, async (server) => {
  const [log, instances] = [await server.connect(), await startInstances(server)];
  const written: string[] = [];
  const reading = Promise.all(Array.from({ length: 4 }, () => read(instances, written)));
  const [gone] = await Promise.all([sleep(upTo(400)).then(() => trim(log, RUN)), write(log, written)]);
  for (const { after, got, outcome } of await reading) {
    const isGone = hasCode(outcome, 'history_gone');
    expect(got).toEqual(written.slice(after, isGone ? after + got.length : undefined));
    if (isGone) expect(after + got.length).toBeLessThan(gone);
    else expect(outcome).toBe('ended');
  }
});

seededTest('a cursor past the last event is refused', 5, async (server) => {
  const [log, [reader]] = [await server.connect(), await startInstances(server)];
  const written: string[] = [];
  await write(log, written);
  const got: string[] = [];
  expect(await connect(reader!, written.length + 1, got)).toMatchObject({ code: 'cursor_ahead' });
  expect(got).toEqual([]);
});

seededTest(
  'a reader that is ahead of late notices reaches the ending, though the log seldom answers',
  15,
  async (server) => {
    const [log, [reader]] = [
      await server.connect(),
      await startInstances(server, { requests: 0.7, notices: 1, staleReads: 0 }),
    ];
    const written: string[] = [];
    const watching = connect(reader!, 0, [], 10_000);
    await write(log, written);
    const got: string[] = [];
    expect(await connect(reader!, written.length - 1, got)).toBe('ended');
    expect(got).toEqual(written.slice(-1));
    await watching;
  },
);
