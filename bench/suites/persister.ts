import pg from 'pg';
import { connect } from 'runfeed/emitter';
import { startEmbeddedPostgres } from '#libs/embedded';
import { spawnCli } from '../../test/support/processes.js';
import { startNats, until } from '../../test/support/servers.js';
import { Meter, type Measurements } from '../measure.js';
import type { Scope } from '../systems/system.js';
import type { Suite } from './suite.js';

const RUNS = 64;
const BATCH = 50;

type EventOf = (number: number) => { type: string; data: object };

async function fillLog(url: string, events: number, eventOf: EventOf): Promise<void> {
  const feed = await connect({ url });
  const fill = async (id: string): Promise<void> => {
    const run = feed.attach(id);
    for (let number = 1; number <= events / RUNS; number++) {
      run.emit(eventOf(number));
      if (number % BATCH === 0) await run.flush();
    }
  };
  await Promise.all(Array.from({ length: RUNS }, (_, index) => fill(`run_${index}`)));
  await feed.close();
}

/** A persister that finds a backlog; then, if they are rows, Postgres loads the same ones from a file of its own. */
async function drain(scope: Scope, events: number, eventOf: EventOf): Promise<Measurements> {
  const nats = await startNats();
  scope.defer(() => nats.dispose());
  const postgres = await startEmbeddedPostgres(scope.directory());
  scope.defer(() => postgres.stop());
  const database = new pg.Client(postgres.url);
  await database.connect();
  scope.defer(() => database.end());
  const value = async (sql: string): Promise<string> =>
    (await database.query({ text: sql, rowMode: 'array' })).rows[0]![0];
  const stored = async (): Promise<number> => Number(await value('SELECT sum(last_sequence) FROM runfeed.runs'));

  await fillLog(nats.url, events, eventOf);
  const persister = scope.own(spawnCli(['serve', 'persister'], { NATS_URL: nats.url, DATABASE_URL: postgres.url }));
  await persister.waitForOutput(/"msg":"started"/);
  // Counted from a commit, so that no part of a batch is credited without its time.
  const before = await stored();
  let start = before;
  while (start === before && start < events) start = await stored();
  const meter = new Meter([persister.pid, postgres.pid, nats.pid]);
  await until(async () => (await stored()) === events, 'Postgres to have every event', 300_000);
  const { elapsed, cpu } = meter.read();
  const measurements = { 'events a second': (events - start) / elapsed, 'CPU µs each': (cpu * 1e6) / (events - start) };
  if (Number(await value('SELECT count(*) FROM runfeed.events')) === 0) return measurements;

  const file = pg.escapeLiteral(`${await value('SHOW data_directory')}/events.copy`);
  await database.query(`COPY runfeed.events TO ${file}; TRUNCATE runfeed.events`);
  await database.query('CHECKPOINT');
  const copying = new Meter([]);
  const { rowCount } = await database.query(`COPY runfeed.events FROM ${file}`);
  if (rowCount !== events) throw new Error(`Postgres has ${rowCount} of ${events} events.`);
  return { ...measurements, 'COPY, rows a second': events / copying.read().elapsed };
}

export const PERSISTER: Suite = {
  title: 'The persister, on a backlog',
  subjects: {
    rows: (scope) =>
      drain(scope, 640_000, (step) => ({ type: 'tool.completed', data: { name: 'search', result: { step } } })),
    deltas: (scope) => drain(scope, 1_280_000, (word) => ({ type: 'text.delta', data: { text: `word${word} ` } })),
  },
  targets: [
    {
      what: 'persister / COPY',
      value: (of) => of('rows', 'events a second') / of('rows', 'COPY, rows a second'),
      atLeast: 0.5,
    },
  ],
};
