// Runs written straight to Postgres, in the columns of format version 1, for when publishing them would take too long.

/**
 * Stores the runs numbered $1 to $2. Run n was created n × $4 milliseconds before the time $3. Nine in ten have the label
 * `env:prod`, two in three `region:eu`, one in twenty each `agent`, and five each `user`.
 */
export const SEED_RUNS = `
  WITH seeded AS (
    SELECT n, 'seed_' || lpad(n::text, 8, '0') AS run_id,
           date_trunc('milliseconds', $3::timestamptz - n * $4::float8 * interval '1 ms') AS created_at,
           CASE WHEN n % 11 = 0 THEN 'failed' WHEN n % 37 = 0 THEN 'cancelled' ELSE 'completed' END AS status,
           50 + n * 7919 % 3001 AS first_token_ms, 3100 + (n * 104729 % 401) * (n * 31 % 307) AS duration_ms
    FROM generate_series($1::bigint, $2::bigint) AS n
  ), runs AS (
    INSERT INTO runfeed.runs (run_id, status, last_sequence, labels, created_at, updated_at, ended_at, in_log)
    SELECT run_id, status, 5,
           jsonb_build_object('env', CASE WHEN n % 10 = 0 THEN 'test' ELSE 'prod' END,
                              'region', CASE WHEN n % 3 = 0 THEN 'us' ELSE 'eu' END,
                              'agent', (n / 7 % 20)::text, 'user', (n / 5)::text),
           created_at, created_at, created_at + duration_ms * interval '1 ms', false
    FROM seeded
  )
  INSERT INTO runfeed.events (run_id, sequence, type, id, "timestamp", data, envelope)
  SELECT run_id, sequence, type, 'e' || sequence, time, data::jsonb,
         format('{"sequence":%s,"type":"%s","id":"e%s","run_id":"%s","timestamp":"%s","data":%s}', sequence, type, sequence,
                run_id, to_char(time AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"'), data)
  FROM seeded, LATERAL (VALUES
    (1, 'tool.started', 0, format('{"tool_call_id":"c","name":"tool_%s"}', n % 12)),
    (2, CASE WHEN n % 13 = 0 THEN 'tool.failed' ELSE 'tool.completed' END, 10, '{"tool_call_id":"c"}'),
    (3, 'message.completed', first_token_ms, '{"text":"Hello"}'),
    (4, 'llm.generation', first_token_ms,
     format('{"model":"model_%s","usage":{"input_tokens":%s,"output_tokens":%s}}', n % 4, 100 + n % 900, 1 + n % 70)),
    (5, 'run.' || status, duration_ms, '{}')
  ) AS event (sequence, type, ms, data), LATERAL (SELECT created_at + ms * interval '1 ms' AS time) AS at`;

/** Gives no row once every stored run has its metrics, rollups and words. */
export const STATS_WORK_LEFT = `
  (SELECT FROM runfeed.stats_queue ORDER BY due_at LIMIT 1) UNION ALL SELECT FROM runfeed.stats_backfill
  UNION ALL SELECT FROM runfeed.stats_groups WHERE state = 'due'
  UNION ALL (SELECT FROM runfeed.search_queue WHERE due_at <= now() ORDER BY due_at LIMIT 1)`;
