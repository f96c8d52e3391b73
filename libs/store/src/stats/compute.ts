// This module computes runs' metrics from their stored events, reading only what the metrics depend on.
import { idOf, METRIC_FIELDS, USAGE_FIELDS, type Envelope, type RunKey, type RunMetrics } from '#libs/events';
import { unpackPieces } from '../delta-packing.js';
import { eventPages } from '../events.js';
import type { Sql } from '../sql.js';
import { TimeSlice } from '../time-slice.js';
import { RunMeter, type MeteredRun } from './run-meter.js';
import { CREATED_MS, type RunStats } from './run-stats.js';

/** How much of several runs is read at once. A larger run is read alone, a page at a time. */
const AT_ONCE = { events: 20_000, bytes: 16 * 1024 * 1024 };
const LARGE_EVENT_BYTES = 4096;

const pick = (from: string, fields: string[]): string =>
  `coalesce((SELECT jsonb_object_agg(field, ${from} -> field) FROM unnest('{${fields.join()}}'::text[]) AS field
             WHERE ${from} -> field IS NOT NULL), '{}')`;

/** A large event comes without its prompts, results and text. */
const SELECT_EVENTS = `
  SELECT run_id, CASE WHEN octet_length(envelope) <= ${LARGE_EVENT_BYTES} THEN envelope ELSE (
    SELECT jsonb_build_object('sequence', sequence, 'type', type, 'context', context,
      'timestamp', to_char("timestamp", 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"'),
      'data', ${pick('whole', METRIC_FIELDS)} || jsonb_build_object(
        'metadata', ${pick("whole -> 'metadata'", USAGE_FIELDS)},
        'messageMetadata', ${pick("whole -> 'messageMetadata'", USAGE_FIELDS)},
        'text', CASE WHEN jsonb_typeof(whole -> 'text') = 'string' THEN left(whole ->> 'text', 1) END))::text
    FROM (SELECT data #> '{}' AS whole OFFSET 0) AS fetched_once) END AS json
  FROM runfeed.events
  WHERE run_id = ANY($1) AND (sequence = 1 OR type ~ '^(run|turn|step|delegation|tool|llm|message|reasoning)[.]')`;

/** The deltas of tools, and those up to the end of the first row that has text. The first event may be a delta too. */
const SELECT_DELTAS = `
  SELECT id AS run_id, type, pieces FROM unnest($1::text[]) AS id
  LEFT JOIN LATERAL (
    SELECT last_sequence AS through FROM runfeed.deltas
    WHERE run_id = id AND type IN ('text.delta', 'reasoning.delta') AND text <> '' ORDER BY first_sequence LIMIT 1
  ) first_text ON true,
  LATERAL (
    SELECT type, pieces FROM runfeed.deltas
    WHERE run_id = id AND (first_sequence = 1 OR type LIKE 'tool.%' OR (
      type IN ('text.delta', 'reasoning.delta') AND coalesce(first_sequence <= through, kept_sequences IS NOT NULL)))
    OFFSET 0
  ) wanted`;

/** The metrics cover at least the events up to `last_sequence`. */
export type ComputedRun = RunStats & MeteredRun & { last_sequence: number };
type Run = Omit<ComputedRun, keyof RunMetrics | 'special_calls'> & { bytes: number };

/** Runs that are deleted or unknown, or whose usage was kept, are left out. */
export async function computeStats(sql: Sql, keys: RunKey[]): Promise<ComputedRun[]> {
  const runs = await sql.query<Run>(
    `SELECT run_id, ${CREATED_MS}, status, labels, last_sequence, CASE WHEN last_sequence > $2 THEN 0 ELSE
       (SELECT coalesce(sum(octet_length(envelope)), 0) FROM runfeed.events WHERE run_id = runs.run_id) +
       (SELECT coalesce(sum(octet_length(pieces)), 0) FROM runfeed.deltas WHERE run_id = runs.run_id) END AS bytes
     FROM runfeed.runs WHERE run_id = ANY($1) AND (deleted OR usage_kept) IS NOT TRUE`,
    [keys, AT_ONCE.events],
  );
  const stats: ComputedRun[] = [];
  const slice = new TimeSlice();
  for (const share of sharesOf(runs.filter((run) => fits(run.last_sequence, run.bytes)))) {
    const events = await selectShare(sql, share, slice);
    for (const run of share) {
      const inOrder = events.get(run.run_id)!.sort((a, b) => a.sequence - b.sequence);
      const meter = new RunMeter(run.created_ms);
      await slice.forEach(inOrder, (event) => meter.fold.add(event));
      stats.push(statsOf(run, meter));
    }
  }
  for (const run of runs) if (!fits(run.last_sequence, run.bytes)) stats.push(statsOf(run, await foldPages(sql, run)));
  return stats;
}

function fits(events: number, bytes: number): boolean {
  return events <= AT_ONCE.events && bytes <= AT_ONCE.bytes;
}

function statsOf({ run_id, status, labels, last_sequence }: Run, meter: RunMeter): ComputedRun {
  return { run_id, status, labels, last_sequence, ...meter.finish() };
}

async function foldPages(sql: Sql, { run_id, created_ms, last_sequence }: Run): Promise<RunMeter> {
  const meter = new RunMeter(created_ms);
  for await (const page of eventPages(sql, run_id, last_sequence))
    for (const event of page) if (meter.fold.needs(event.type)) meter.fold.add(JSON.parse(event.json) as Envelope);
  return meter;
}

function sharesOf(runs: Run[]): Run[][] {
  const shares: Run[][] = [];
  let [events, bytes] = [Infinity, Infinity];
  for (const run of runs) {
    if (!fits((events += run.last_sequence), (bytes += run.bytes))) {
      shares.push([]);
      [events, bytes] = [run.last_sequence, run.bytes];
    }
    shares.at(-1)!.push(run);
  }
  return shares;
}

async function selectShare(sql: Sql, runs: Run[], slice: TimeSlice): Promise<Map<RunKey, Envelope[]>> {
  const keys = runs.map(({ run_id }) => run_id);
  const events = new Map(keys.map((key) => [key, [] as Envelope[]]));
  const [rows, deltaRows] = await Promise.all([
    sql.query<{ run_id: RunKey; json: string }>(SELECT_EVENTS, [keys]),
    sql.query<{ run_id: RunKey; type: string; pieces: Buffer }>(SELECT_DELTAS, [keys]),
  ]);
  await slice.forEach(rows, ({ run_id, json }) => events.get(run_id)!.push(JSON.parse(json) as Envelope));
  await slice.forEach(deltaRows, ({ run_id, type, pieces }) => {
    for (const delta of unpackPieces(idOf(run_id), type, pieces)) events.get(run_id)!.push(delta.envelope);
  });
  return events;
}
