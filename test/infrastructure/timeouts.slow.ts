import { Store, tryWithLease } from '#libs/store';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const END = { type: 'run.completed' };
let stack: Stack;

beforeAll(async () => void (stack = await startStack({ apps: ['sse'] })));
afterAll(() => stack.stop());

const runsIn = async (table: string) =>
  (await stack.query(`SELECT DISTINCT run_id FROM runfeed.${table} ORDER BY 1`)).map(({ run_id }) => run_id);

/** Has Postgres cancel these inserts with the error of a statement timeout, without the wait. */
const timeOutWhen = (condition: string) =>
  stack.query(`CREATE OR REPLACE FUNCTION time_out() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE query_canceled; END $$;
    CREATE OR REPLACE TRIGGER time_out BEFORE INSERT ON runfeed.events FOR EACH ROW WHEN (${condition}) EXECUTE FUNCTION time_out()`);

test('a batch that times out is split, and a message is set aside only if other writes work', async () => {
  await timeOutWhen('true');
  for (const runId of ['a', 'slow', 'z']) await stack.api.publish(runId, END);
  const persister = await stack.start('persister');
  await persister.process.waitForOutput(/cannot persist/);
  expect(await runsIn('set_aside')).toEqual([]);

  await timeOutWhen("NEW.run_id = 'slow'");
  await until(async () => (await runsIn('events')).includes('z'), 'the last run');
  expect([await runsIn('events'), await runsIn('set_aside')]).toEqual([['a', 'z'], ['slow']]);
});

test('a lease keeps others out with no transaction open, until it is given up or runs out', async () => {
  const store = await Store.open(stack.databaseUrl);
  const isFree = (name = 'work') => tryWithLease(store, name, async () => undefined);
  try {
    const ran = await tryWithLease(store, 'work', async () => {
      expect([await isFree(), await isFree('other work')]).toEqual([false, true]);
      expect(await stack.query('SELECT FROM runfeed.leases FOR UPDATE NOWAIT')).toHaveLength(1);
    });
    expect([ran, await isFree()]).toEqual([true, true]);
    await stack.query("INSERT INTO runfeed.leases VALUES (hashtextextended('work', 0), gen_random_uuid(), now())");
    expect(await isFree()).toBe(true);
  } finally {
    await store.close();
  }
});
