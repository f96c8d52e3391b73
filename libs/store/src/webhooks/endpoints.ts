import type { Sql, Store } from '../store.js';

const CREATION_LOCK = `x'72756e66'::integer, 1`;

/** Where a log stream ended, and the broker's time then. */
export interface LogMark {
  position: number;
  time: number;
}

/** What a user chooses. */
export interface EndpointOptions {
  url: string;
  types: string[] | null;
  labels: Record<string, string>;
}

export interface EndpointRow extends EndpointOptions {
  id: string;
  sealed_secret: Buffer;
  /** By stream. */
  log_start: LogMark[];
  created_at: Date;
}

export type RoutedEndpoint = Pick<EndpointRow, 'id' | 'types' | 'labels' | 'log_start'>;

/** `markLog` is called under the lock that `selectEndpointsToRoute` waits for. */
export function insertEndpoint(
  store: Store,
  { id, url, types, labels, sealed_secret }: Omit<EndpointRow, 'log_start' | 'created_at'>,
  markLog: () => Promise<LogMark[]>,
): Promise<EndpointRow> {
  return store.transaction(async (sql) => {
    await sql.query(`SELECT pg_advisory_xact_lock(${CREATION_LOCK})`);
    const [row] = await sql.query<EndpointRow>(
      `INSERT INTO runfeed.webhook_endpoints (id, url, types, labels, sealed_secret, log_start)
       VALUES ($1, $2, $3, $4, $5, $6) RETURNING *`,
      [id, url, types, JSON.stringify(labels), sealed_secret, JSON.stringify(await markLog())],
    );
    return row!;
  });
}

/**
 * Every endpoint that can be owed a record which the caller already holds. Passing through the lock is enough:
 * a creation under way is waited for, and a later one marks the log at or after that record.
 */
export async function selectEndpointsToRoute(store: Store): Promise<RoutedEndpoint[]> {
  await store.query(`SELECT pg_advisory_xact_lock_shared(${CREATION_LOCK})`);
  return store.query('SELECT id, types, labels, log_start FROM runfeed.webhook_endpoints');
}

export function listEndpoints(sql: Sql): Promise<EndpointRow[]> {
  return sql.query('SELECT * FROM runfeed.webhook_endpoints ORDER BY created_at, id');
}

export async function selectEndpoint(sql: Sql, id: string): Promise<EndpointRow | undefined> {
  return (await sql.query<EndpointRow>('SELECT * FROM runfeed.webhook_endpoints WHERE id = $1', [id]))[0];
}

export async function updateEndpoint(
  sql: Sql,
  id: string,
  { url, types, labels }: Partial<EndpointOptions>,
): Promise<EndpointRow | undefined> {
  const [row] = await sql.query<EndpointRow>(
    `UPDATE runfeed.webhook_endpoints
     SET url = coalesce($2, url), types = CASE WHEN $3 THEN $4 ELSE types END, labels = coalesce($5, labels)
     WHERE id = $1 RETURNING *`,
    [id, url, types !== undefined, types, labels && JSON.stringify(labels)],
  );
  return row;
}

/** Its lanes and dead letters go with it. False if there was none. */
export function deleteEndpoint(store: Store, id: string): Promise<boolean> {
  return store.transaction(async (sql) => {
    const found = await sql.query('SELECT FROM runfeed.webhook_endpoints WHERE id = $1 FOR UPDATE', [id]);
    // In the order that dispatchers lock them; the cascade has none, and could deadlock.
    await sql.query(
      'SELECT FROM runfeed.webhook_lanes WHERE endpoint_id = $1 AND lease IS NOT NULL ORDER BY run_id FOR UPDATE',
      [id],
    );
    await sql.query('DELETE FROM runfeed.webhook_endpoints WHERE id = $1', [id]);
    return found.length > 0;
  });
}
