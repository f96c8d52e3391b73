// This module keeps the only record of how far the log's consumers have come.
import type { Sql } from './sql.js';
import type { LogMark } from './webhooks/index.js';

export type ConsumerName = 'persister' | 'webhooks';

/** The last message that a consumer has handled. Nothing if it has never read this stream. */
export async function selectPosition(sql: Sql, consumer: ConsumerName, stream: number): Promise<LogMark | undefined> {
  return (await selectPositions(sql, consumer)).get(stream);
}

/** By stream. */
export async function selectPositions(sql: Sql, consumer: ConsumerName): Promise<Map<number, LogMark>> {
  const rows = await sql.query<LogMark & { stream: number }>(
    `SELECT log_stream AS stream, log_position AS position, logged_at_ms AS time
     FROM runfeed.consumer_positions WHERE consumer = $1`,
    [consumer],
  );
  return new Map(rows.map(({ stream, ...mark }) => [stream, mark]));
}

/** Moves a position only if it is still `from`, and says whether it was. The row stays locked until the commit. */
export async function movePosition(
  sql: Sql,
  consumer: ConsumerName,
  stream: number,
  from: LogMark | undefined,
  to: LogMark,
): Promise<boolean> {
  const values = [consumer, stream, to.position, to.time];
  const moved = from
    ? await sql.query(
        `UPDATE runfeed.consumer_positions SET log_position = $3, logged_at_ms = $4
         WHERE consumer = $1 AND log_stream = $2 AND log_position = $5 AND logged_at_ms = $6 RETURNING 1`,
        [...values, from.position, from.time],
      )
    : await sql.query(
        'INSERT INTO runfeed.consumer_positions VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING RETURNING 1',
        values,
      );
  return moved.length > 0;
}

/**
 * The positions of the consumers that a trim must wait for. Without an endpoint nothing is owed to webhooks, so an
 * installation that runs no dispatcher is trimmed too.
 */
export function selectTrimLimits(sql: Sql, stream: number): Promise<LogMark[]> {
  return sql.query(
    `SELECT coalesce(log_position, 0) AS position, coalesce(logged_at_ms, 0) AS time
     FROM (VALUES ('persister'), ('webhooks')) AS consumers (name)
       LEFT JOIN runfeed.consumer_positions ON consumer = name AND log_stream = $1
     WHERE name = 'persister' OR EXISTS (SELECT FROM runfeed.webhook_endpoints)`,
    [stream],
  );
}

/** Whether some endpoint was created before a stream reached this position. */
export async function hasEndpointBefore(sql: Sql, stream: number, position: number): Promise<boolean> {
  const rows = await sql.query(
    `SELECT FROM runfeed.webhook_endpoints WHERE (log_start -> $1::integer ->> 'position')::bigint < $2 LIMIT 1`,
    [stream, position],
  );
  return rows.length > 0;
}
