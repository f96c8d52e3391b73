// One item that cannot be handled holds up nothing else, and a fault that is no item's sets nothing aside.
import { delta, newRunId, range, runPath } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const END = { type: 'run.completed' };
let stack: Stack;
let receiver: Receiver;

beforeAll(async () => {
  [stack, receiver] = await Promise.all([
    startStack({ apps: ['sse', 'persister', 'webhook-dispatcher'] }),
    Receiver.start(),
  ]);
  await stack.query('CREATE PUBLICATION everything FOR ALL TABLES');
  await stack.query("CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'refused'; END $$");
});
afterAll(() => Promise.all([stack.stop(), receiver.close()]));

const rows = (table: string, runId: string, condition = 'true') =>
  stack.query(`SELECT * FROM runfeed.${table} WHERE run_id = $1 AND ${condition}`, [runId]);
const appears = (table: string, runId: string, condition?: string) =>
  until(async () => (await rows(table, runId, condition)).length > 0, `${runId} in ${table}`);
const readiness = async () => (await (await fetch(`${stack.apps.persister!.url}/readyz`)).json()).status;

async function whileRefusing(table: string, condition: string, work: () => Promise<unknown>) {
  await stack.query(
    `CREATE TRIGGER refuse BEFORE INSERT ON runfeed.${table} FOR EACH ROW WHEN (${condition}) EXECUTE FUNCTION refuse()`,
  );
  await work().finally(() => stack.query(`DROP TRIGGER refuse ON runfeed.${table}`));
}

test('every table can be published, and statistics and deletions go on meanwhile', async () => {
  const withoutIdentity = await stack.query(
    `SELECT relname FROM pg_class WHERE relnamespace = 'runfeed'::regnamespace AND relkind = 'r' AND relreplident <> 'f'
     AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = pg_class.oid AND (indisprimary OR indisreplident))`,
  );
  expect(withoutIdentity).toEqual([]);
  const runId = newRunId();
  await stack.api.publish(runId, [delta('a'), END]);
  await appears('run_stats', runId);
  await stack.api.request('DELETE', runPath(runId));
  await appears('runs', runId, 'deleted');
});

test('a refused event is set aside, and the rest of its run is stored', async () => {
  const runId = newRunId();
  await whileRefusing('events', "NEW.type = 'bad'", async () => {
    for (const type of ['before', 'bad', 'after', END.type]) await stack.api.publish(runId, { type });
    await appears('runs', runId, "status = 'completed'");
  });
  expect((await rows('events', runId)).map(({ type }) => type).sort()).toEqual(['after', 'before', END.type]);
  expect(await rows('set_aside', runId)).toMatchObject([{ reason: 'refused' }]);
});

test.each(['runs', 'run_stats', 'webhook_lanes'])('a run that %s refuses holds up no other', async (table) => {
  const [bad, good] = [newRunId(), newRunId()];
  if (table === 'webhook_lanes') await receiver.register(stack.api, { types: [END.type] });
  await whileRefusing(table, `NEW.run_id = '${bad}'`, async () => {
    for (const runId of [bad, good]) await stack.api.publish(runId, END);
    await appears('run_stats', good);
    if (table === 'webhook_lanes') await receiver.waitFor(1, good);
    if (table === 'run_stats') await appears('stats_queue', bad, "due_at > now() + interval '5 min'");
    else await appears('set_aside', bad);
  });
  expect(await rows('set_aside', good)).toEqual([]);
});

test('while every event is refused, nothing is set aside and the persister is not ready', async () => {
  const runId = newRunId();
  await whileRefusing('events', 'true', async () => {
    await stack.api.publish(runId, END);
    await until(async () => (await readiness()) === 'unavailable', 'the persister to say that it is stuck');
  });
  await appears('events', runId);
  expect(await rows('set_aside', runId)).toEqual([]);
});

test('a run too large for one transaction, or for one read of its statistics, is stored and counted', async () => {
  const runId = newRunId();
  const { persister } = stack.apps;
  await persister!.process.stop();
  const result = 'x'.repeat(6 * 1024 * 1024);
  for (const id of range(1, 3))
    await stack.api.publish(runId, { type: 'tool.completed', data: { tool_call_id: `c${id}`, name: 'read', result } });
  await stack.api.publish(runId, [delta('a'), END]);
  await persister!.restart();
  await appears('run_stats', runId, "status = 'completed' AND time_to_first_token_ms IS NOT NULL");
  expect(await rows('run_tool_stats', runId)).toMatchObject([{ name: 'read', calls: 3, failures: 0 }]);
});
