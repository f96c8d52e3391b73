// Holds a steady load against a short replay window and history retention, and prints what each part takes up.
// Usage: npm run soak -- [seconds] [runs a second]
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { delta, newRunId, range } from '../test/support/api.js';
import { withNats } from '../test/support/jetstream.js';
import { Receiver } from '../test/support/receiver.js';
import { startPostgres } from '../test/support/servers.js';
import { startStack } from '../test/support/stack.js';

const [seconds = 120, rate = 4] = process.argv.slice(2).map(Number);
if (!(seconds >= 1 && seconds <= 86_400 && rate > 0 && rate <= 1_000)) {
  throw new Error('Give 1 to 86400 seconds, and up to 1000 runs a second.');
}
const SAMPLES = 12;
const MOST_AT_ONCE = 200;
const megabytes = (bytes: number): string => (bytes / 2 ** 20).toFixed(1);
const rss = (pid: number): string => megabytes(1024 * Number(execFileSync('ps', ['-o', 'rss=', '-p', String(pid)])));

const postgres = await startPostgres();
const stack = await startStack({
  apps: ['sse', 'persister', 'webhook-dispatcher'],
  databaseUrl: postgres.url,
  env: { RUNFEED_REPLAY_WINDOW: '5', RUNFEED_HISTORY_RETENTION: '10' },
}).catch(async (error: unknown) => {
  await postgres.dispose();
  throw error;
});
const receiver = await Receiver.start(() => ((receiver.arrivals.length = 0), 204));
const totals = { events: 0, failed: 0, skipped: 0 };

/** A labelled run of 102 events in 7 requests, with one reader. */
async function oneRun(): Promise<void> {
  const { api } = stack;
  const runId = newRunId();
  await api.post('/v1/runs', { run_id: runId, labels: { user: runId } });
  const reader = await api.stream(runId, 'coalesce=0');
  try {
    await api.publish(runId, { type: 'tool.completed', data: { name: 'search', result: runId.repeat(25) } });
    for (const part of range(1, 5))
      await api.publish(
        runId,
        range(1, 20).map((n) => delta(`word${part * n} `)),
      );
    const { last_sequence } = await api.publish(runId, { type: 'run.completed' });
    if ((await reader.done).length !== last_sequence) throw new Error('a reader missed events');
    totals.events += last_sequence;
  } finally {
    await reader.close();
  }
}

async function sample(second: number): Promise<Record<string, string | number>> {
  const [log, heads] = await withNats(stack.nats.url, async (nats) => {
    const { streams } = await nats.jetstreamManager();
    return Promise.all([streams.info('RUNFEED_EVENTS_0'), streams.info('RUNFEED_HEADS')]);
  });
  const [stored] = await stack.query(
    `SELECT (SELECT count(*) FROM runfeed.runs) AS runs, sum(pg_total_relation_size(oid)) AS bytes
     FROM pg_class WHERE relnamespace = 'runfeed'::regnamespace AND relkind = 'r'`,
  );
  return {
    second,
    events: totals.events,
    ...Object.fromEntries(
      Object.entries(stack.apps)
        .sort()
        .map(([name, app]) => [`${name} MB`, rss(app.process.pid)]),
    ),
    'nats MB': rss(stack.nats.pid),
    'log MB': megabytes(log.state.bytes),
    heads: heads.state.messages,
    'run rows': stored.runs,
    'Postgres MB': megabytes(Number(stored.bytes)),
  };
}

const running = new Set<Promise<unknown>>();
function startRun(): void {
  if (running.size >= MOST_AT_ONCE) return void totals.skipped++;
  const run: Promise<unknown> = oneRun()
    .catch((error: unknown) => totals.failed++ || console.error(error))
    .finally(() => running.delete(run));
  running.add(run);
}

let load: NodeJS.Timeout | undefined;
try {
  await receiver.register(stack.api);
  const start = performance.now();
  let started = 0;
  // By the clock, since a busy machine drops a timer's ticks.
  load = setInterval(() => {
    for (; started < ((performance.now() - start) / 1000) * rate; started++) startRun();
  }, 1000 / rate);
  for (const step of range(1, SAMPLES)) {
    const second = Math.round((seconds * step) / SAMPLES);
    await sleep(Math.max(0, start + second * 1000 - performance.now()));
    const row = await sample(second);
    if (step === 1) console.log(Object.keys(row).join(' | '));
    console.log(
      Object.entries(row)
        .map(([name, value]) => String(value).padStart(name.length))
        .join(' | '),
    );
  }
} finally {
  clearInterval(load);
  await Promise.race([Promise.all(running), sleep(10_000, undefined, { ref: false })]);
  await Promise.all([stack.stop(), receiver.close()]);
  await postgres.dispose();
}
console.log(`${totals.events} events; ${totals.failed} runs failed, ${totals.skipped} not started for a backlog.`);
if (totals.failed > 0) process.exitCode = 1;
