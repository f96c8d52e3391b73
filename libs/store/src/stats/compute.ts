// This module computes runs' metrics from their stored events, reading only what the metrics depend on.
import { setImmediate } from 'node:timers/promises';
import { MetricsFold, TOKEN_FIELDS, type Envelope, type RunMetrics } from '#libs/events';
import { unpackPieces } from '../delta-packing.js';
import { queryableText } from '../queryable.js';
import type { Sql } from '../sql.js';
import { CREATED_MS, type RunStats } from './run-stats.js';

/** The sum of the runs' lengths that is read at once. A longer run is read alone. */
const EVENTS_AT_ONCE = 20_000;
/** Other work gets a turn after this many events or rows. In `runfeed up` that includes sending webhooks. */
const ITEMS_A_TURN = 250;
const LARGE_EVENT_BYTES = 4096;
const LONGEST_NAME = 256;
/** Far above any true count, and low enough that sums stay exact. */
const MOST_TOKENS = 1e12;

const USAGE_FIELDS = ['model', 'usage', 'totalUsage'];
const FIELDS = [...USAGE_FIELDS, 'running_total', 'tool_call_id', 'name', 'agent', 'outermost', 'role'];

const pick = (from: string, fields: string[]): string =>
  `coalesce((SELECT jsonb_object_agg(field, ${from} -> field) FROM unnest('{${fields.join()}}'::text[]) AS field
             WHERE ${from} -> field IS NOT NULL), '{}')`;

/** A large event comes without its prompts, results and text. */
const SELECT_EVENTS = `
  SELECT run_id, CASE WHEN octet_length(envelope) <= ${LARGE_EVENT_BYTES} THEN envelope ELSE (
    SELECT jsonb_build_object('sequence', sequence, 'type', type, 'context', context,
      'timestamp', to_char("timestamp", 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"'),
      'data', ${pick('whole', FIELDS)} || jsonb_build_object(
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
export type ComputedRun = RunStats & { last_sequence: number };
type Run = Omit<ComputedRun, keyof RunMetrics>;

/** Runs that are deleted or unknown are left out. */
export async function computeStats(sql: Sql, runIds: string[]): Promise<ComputedRun[]> {
  const runs = await sql.query<Run>(
    `SELECT run_id, ${CREATED_MS}, status, labels, last_sequence FROM runfeed.runs
     WHERE run_id = ANY($1) AND deleted IS NOT TRUE`,
    [runIds],
  );
  const stats: ComputedRun[] = [];
  const turns = new Turns();
  for (const share of sharesOf(runs)) {
    const events = await selectEvents(sql, share, turns);
    for (const { run_id, created_ms, status, labels, last_sequence } of share) {
      const inOrder = events.get(run_id)!.sort((a, b) => a.sequence - b.sequence);
      const fold = new MetricsFold((name) => queryableText(name.slice(0, LONGEST_NAME)));
      await turns.forEach(inOrder, (event) => fold.add(event));
      const metrics = fold.metrics();
      for (const model of metrics.models) for (const field of TOKEN_FIELDS) model[field] = countOf(model[field]);
      stats.push({ run_id, created_ms, status, labels, last_sequence, ...metrics });
    }
  }
  return stats;
}

function sharesOf(runs: Run[]): Run[][] {
  const shares: Run[][] = [];
  let length = Infinity;
  for (const run of runs) {
    length += run.last_sequence;
    if (length > EVENTS_AT_ONCE) {
      shares.push([]);
      length = run.last_sequence;
    }
    shares.at(-1)!.push(run);
  }
  return shares;
}

async function selectEvents(sql: Sql, runs: Run[], turns: Turns): Promise<Map<string, Envelope[]>> {
  const runIds = runs.map(({ run_id }) => run_id);
  const events = new Map(runIds.map((runId) => [runId, [] as Envelope[]]));
  const [rows, deltaRows] = await Promise.all([
    sql.query<{ run_id: string; json: string }>(SELECT_EVENTS, [runIds]),
    sql.query<{ run_id: string; type: string; pieces: Buffer }>(SELECT_DELTAS, [runIds]),
  ]);
  await turns.forEach(rows, ({ run_id, json }) => events.get(run_id)!.push(JSON.parse(json) as Envelope));
  await turns.forEach(deltaRows, ({ run_id, type, pieces }) => {
    for (const delta of unpackPieces(run_id, type, pieces)) events.get(run_id)!.push(delta.envelope);
  });
  return events;
}

/** Runs loops without holding the event loop for long, however the items are spread over them. */
class Turns {
  private handled = 0;

  async forEach<Item>(items: Item[], handle: (item: Item) => void): Promise<void> {
    for (const item of items) {
      handle(item);
      if (++this.handled % ITEMS_A_TURN === 0) await setImmediate();
    }
  }
}

function countOf(tokens: number): number {
  return Math.min(Math.max(Math.round(tokens) || 0, 0), MOST_TOKENS);
}
