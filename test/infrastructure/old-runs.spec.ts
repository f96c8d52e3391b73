import { delta, newRunId, range, sequencesOf } from '../support/api.js';
import { withNats } from '../support/jetstream.js';
import { TcpProxy } from '../support/proxy.js';
import { createDatabase, until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let postgres: TcpProxy;

beforeAll(async () => {
  const databaseUrl = await createDatabase();
  postgres = await TcpProxy.start(databaseUrl);
  stack = await startStack({ databaseUrl, apps: ['persister'] });
  await stack.start('sse', { DATABASE_URL: postgres.url });
});

afterAll(async () => {
  await stack.stop();
  await postgres.close();
});

const deltas = (count: number) => range(1, count).map((n) => delta(`${n} `));

/** A run of 1,201 events in 41 records, all of them in Postgres. */
async function storedRun() {
  const runId = newRunId();
  await stack.api.publish(runId, { type: 'run.started' });
  for (let record = 0; record < 40; record++) await stack.api.publish(runId, deltas(30));
  const stored = 'SELECT FROM runfeed.runs WHERE run_id = $1 AND last_sequence = 1201';
  await until(async () => (await stack.query(stored, [runId])).length);
  return runId;
}

/** The events that a stream sends, and the requests for the run's records that the broker got meanwhile. */
function read(runId: string, query: string, last: number) {
  return withNats(stack.nats.url, async (nats) => {
    const requests: { seq?: number }[] = [];
    for (const subject of ['$JS.API.DIRECT.GET.>', '$JS.API.STREAM.MSG.GET.>']) {
      nats.subscribe(subject, { callback: (_, message) => void requests.push(message.json()) });
    }
    await nats.flush();
    const reader = await stack.api.stream(runId, query);
    await until(() => reader.events.at(-1)?.sequence === last);
    const events = await reader.close();
    await nats.flush();
    return { events, positions: requests.flatMap(({ seq }) => seq ?? []) };
  });
}

test('what Postgres has is not read from the log, and deltas that the log holds stay apart', async () => {
  const { events, positions } = await read(await storedRun(), 'after=100', 1201);
  expect(events.map(({ sequence }) => sequence)).toEqual(range(101, 1201));
  expect(positions).toEqual([]);
});

test('the log sends the same while Postgres hangs', async () => {
  const runId = await storedRun();
  const fromPostgres = await read(runId, 'after=100', 1201);
  postgres.hold();
  const fromLog = await read(runId, 'after=100', 1201).finally(() => postgres.restore());
  expect(fromLog.positions).not.toEqual([]);
  expect(fromLog.events).toEqual(fromPostgres.events);
});

test('the log is read only from where Postgres ends', async () => {
  const runId = await storedRun();
  await stack.apps.persister!.process.stop();
  await stack.api.publish(runId, deltas(10));
  const [{ log_position }] = await stack.query('SELECT log_position FROM runfeed.runs WHERE run_id = $1', [runId]);
  // Postgres is left alone for a moment after it has hung.
  const { events } = await until(async () => {
    const result = await read(runId, 'after=100', 1211);
    return String(result.positions) === String(Number(log_position) + 1) && result;
  });
  expect(sequencesOf(events)).toEqual(range(101, 1211));
});
