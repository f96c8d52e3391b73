// These suites measure search and the list of chats with a million runs stored, and what indexing costs the live load.
// SEARCH_RUNS sets another number.
import { startEmbeddedPostgres } from '#libs/embedded';
import { query, until } from '../../test/support/servers.js';
import { runLiveLoad } from '../live/load.js';
import { TOKEN_INTERVAL_MS } from '../live/schedule.js';
import { Meter, type Measurements } from '../measure.js';
import { startRunfeed, type Runfeed } from '../systems/runfeed.js';
import { Scope } from '../systems/system.js';
import { loadOn } from './live.js';
import { POSTGRES_DEFAULTS } from './stats.js';
import type { Row, Subject, Suite } from './suite.js';

const RUNS = Number(process.env.SEARCH_RUNS ?? 1_000_000);
const RUNS_AT_ONCE = 50_000;
const LIVE_RUNS = 1_000;

/**
 * Stores the runs numbered `first` to `last`, the newest last, with no trigger firing. Each has one message of ten
 * different words. Ten make a chat, and one in 5,000 is a small tenant's.
 */
const seed = (first: number, last: number): string => `
  SET LOCAL session_replication_role = replica;
  WITH seeded AS (
    SELECT runfeed.run_key(tenant, id) AS run_id, id, tenant, at, words, array_to_string(words, ' ') AS text,
           jsonb_build_object('chat', 'c' || chat, 'user', 'u' || chat / 5, 'org', 'o' || chat % 20) AS labels
    FROM generate_series(${first}, ${last}) AS n, LATERAL (SELECT
      'seed_' || lpad(n::text, 8, '0') AS id, n / 10 AS chat, timestamptz '2026-01-01Z' + n * interval '1 s' AS at,
      CASE WHEN n % 5000 = 0 THEN 'small' ELSE 'default' END AS tenant,
      ARRAY['please', 'check', 'my', CASE WHEN n % 2 = 0 THEN 'invoice' ELSE 'parcel' END, 'number', 'n' || n, 'from',
            'town' || n % 997, 'shop' || n % 31, CASE WHEN n <= ${RUNS / 4} THEN 'formerly' ELSE 'lately' END] AS words OFFSET 0) run
  ), runs AS (
    INSERT INTO runfeed.runs (run_id, tenant, status, last_sequence, labels, created_at, updated_at, ended_at, in_log)
    SELECT run_id, tenant, 'completed', 1, labels, at, at, at, false FROM seeded
  ), events AS (
    INSERT INTO runfeed.events (run_id, sequence, type, id, "timestamp", data, envelope)
    SELECT run_id, 1, 'message.received', 'e1', at, jsonb_build_object('text', text),
           format('{"sequence":1,"type":"message.received","id":"e1","run_id":"%s","timestamp":"2026-01-01T00:00:00.000Z","data":{"text":"%s"}}', id, text)
    FROM seeded
  )
  INSERT INTO runfeed.run_search (run_id, created_at, read_through, terms, offsets, unspaced, text)
  SELECT run_id, at, 1, words || ARRAY['["' || tenant || '"]', ${['org', 'chat', 'user'].map((name) => `'["${name}","' || (labels ->> '${name}') || '"]'`).join()}],
         ARRAY[${Array.from({ length: 10 }, (_, at) => `strpos(' ' || text, ' ' || words[${at + 1}]) - 1`).join()}], '', text
  FROM seeded;
  SELECT runfeed.add_to_chats(ARRAY(
    SELECT runfeed.run_key(CASE WHEN n % 5000 = 0 THEN 'small' ELSE 'default' END, 'seed_' || lpad(n::text, 8, '0'))
    FROM generate_series(${first}, ${last}) AS n))`;

/** 50 chats of 200 turns, where each run has a label of its own, as CopilotKit's have. */
const SEED_THREADS = `
  INSERT INTO runfeed.runs (run_id, tenant, status, labels, created_at, updated_at, ended_at, in_log)
  SELECT runfeed.run_key('threads', 'turn_' || n), 'threads', 'completed',
         jsonb_build_object('chat', 't' || n / 200, 'user', 'u', 'ag_ui_run', 'r' || n), at, at, at, false
  FROM generate_series(0, 9999) AS n, LATERAL (SELECT timestamptz '2026-01-01Z' + n * interval '1 s' AS at) its`;

/** Each with the number of rows that it must give. */
const REQUESTS: Record<string, [path: string, rows: number, tenant?: string]> = {
  'a rare word': ['/v1/runs?q=n77', 1],
  'a word in every run': ['/v1/runs?q=please', 100],
  'two common words that never meet': ['/v1/runs?q=invoice+parcel', 0],
  'a word in the oldest quarter': ['/v1/runs?q=formerly', 100],
  'a common word, in a small tenant': ['/v1/runs?q=please', Math.min(Math.floor(RUNS / 5000), 100), 'small'],
  'a common word, with a rare label': ['/v1/runs?q=please&label=user:u7', 50],
  'a rare word, with a label on 5%': ['/v1/runs?q=n77&label=org:o7', 1],
  'words that never meet, with a label on 5%': ['/v1/runs?q=invoice+parcel&label=org:o7', 0],
  chats: ['/v1/chats?limit=50', 50],
  'chats, with a label on 5%': ['/v1/chats?limit=50&label=org:o7', 50],
  'chats, with a rare label': ['/v1/chats?limit=50&label=user:u7', 5],
  'chats, with two labels': ['/v1/chats?limit=50&label=org:o7&label=user:u1', 1],
  'chats of 200 runs with different labels': ['/v1/chats?limit=50&label=user:u', 50, 'threads'],
  'chats that are archived': ['/v1/chats?limit=50&archived=true', 0],
};

async function fill(url: string): Promise<void> {
  // Building these at the end takes a fraction of the time.
  const indexes = await query<{ indexname: string; indexdef: string }>(
    url,
    "SELECT indexname, indexdef FROM pg_indexes WHERE tablename IN ('runs', 'run_search') AND indexdef ~ 'USING gin'",
  );
  for (const { indexname } of indexes) await query(url, `DROP INDEX runfeed.${indexname}`);
  for (let first = 1; first <= RUNS; first += RUNS_AT_ONCE)
    await query(url, seed(first, Math.min(first + RUNS_AT_ONCE - 1, RUNS)));
  await query(url, SEED_THREADS);
  for (const { indexdef } of indexes) await query(url, indexdef);
  await query(url, 'ANALYZE');
}

/** The seeded rows stand for the indexer's, so it must make the same of a sample. */
async function checkSeed(url: string): Promise<void> {
  const sample = "FROM runfeed.run_search WHERE run_id < 'seed_00000100'";
  const read = async (): Promise<string> => JSON.stringify(await query(url, `SELECT * ${sample} ORDER BY run_id`));
  const seeded = await read();
  await query(url, `WITH gone AS (DELETE ${sample} RETURNING run_id) INSERT INTO runfeed.search_queue TABLE gone`);
  await until(async () => (await read()) === seeded, 'the indexer to write the seeded rows', 30_000);
}

async function timeRequests(scope: Scope): Promise<Row[]> {
  const postgres = await startEmbeddedPostgres(scope.directory(), { settings: POSTGRES_DEFAULTS });
  scope.defer(() => postgres.stop());
  const runfeed = await startRunfeed(scope, { DATABASE_URL: postgres.url });
  await fill(postgres.url);
  await checkSeed(postgres.url);
  const results: Row[] = [];
  for (const [name, [path, rows, tenant]] of Object.entries(REQUESTS)) {
    const times: number[] = [];
    while (times.length < 5) {
      const start = performance.now();
      const { status, body } = await (tenant ? runfeed.api.in(tenant) : runfeed.api).get(path);
      times.push(performance.now() - start);
      if (body.data?.length !== rows) throw new Error(`${path} got ${status}, with ${body.data?.length} rows.`);
    }
    results.push([name, { 'first, ms': times[0]!, 'median, ms': times.sort((a, b) => a - b)[2]! }]);
  }
  return results;
}

export const SEARCH: Suite = {
  title: `Search and the list of chats, each asked 5 times, with ${RUNS} runs stored`,
  subjects: {},
  rows: () => Scope.run(timeRequests),
  targets: Object.entries(REQUESTS).map(([name, [path]]) => ({
    what: `Milliseconds for ${name}`,
    value: (of) => of(name, 'median, ms'),
    atMost: path.startsWith('/v1/chats') ? 100 : 1_000,
  })),
};

/** The live load leaves its runs open. This is the indexing that their ends would bring. */
async function indexAll({ database, pids }: Runfeed): Promise<Measurements> {
  const meter = new Meter(pids);
  await database.query('INSERT INTO runfeed.search_queue (run_id) SELECT run_id FROM runfeed.runs');
  const indexed =
    'SELECT sum(read_through - 1) AS tokens FROM runfeed.search_queue HAVING every(read_through IS NOT NULL)';
  const { tokens } = await until(async () => (await database.query(indexed)).rows[0], 'the indexer', 120_000);
  return { 'µs a token: indexing at the end': (meter.read().cpu / Number(tokens)) * 1e6 };
}

function liveLoad(isIndexed: boolean): Subject {
  return async (scope, seconds) => {
    const runfeed = await startRunfeed(scope);
    if (!isIndexed) await runfeed.database.query('ALTER TABLE runfeed.run_stats DISABLE TRIGGER queue_search');
    const { 'cores: servers': cores } = await runLiveLoad(scope, runfeed, loadOn(runfeed, LIVE_RUNS, seconds));
    return {
      'µs a token': (cores! * TOKEN_INTERVAL_MS * 1000) / LIVE_RUNS,
      ...(!isIndexed && (await indexAll(runfeed))),
    };
  };
}

export const INDEXING: Suite = {
  title: `The servers' CPU for ${LIVE_RUNS} live runs, with and without indexing for search`,
  subjects: { indexed: liveLoad(true), plain: liveLoad(false) },
  targets: [
    {
      what: "The live load's CPU with indexing, as a multiple of that without",
      value: (of) => of('indexed', 'µs a token') / of('plain', 'µs a token'),
      atMost: 1.1,
    },
    {
      what: "The CPU to index the runs as they end, as a share of the live load's",
      value: (of) => of('plain', 'µs a token: indexing at the end') / of('plain', 'µs a token'),
      atMost: 0.1,
    },
  ],
};
