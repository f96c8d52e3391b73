// This module holds the queries on the one row that says which database this is and which log feeds it.
import type { Sql } from './sql.js';

/** Fingerprints of the settings of the deployment that uses a database. */
export interface Fingerprints {
  logAddress: string | null;
  apiKeys: string[];
}

export interface PairingRecord extends Fingerprints {
  databaseId: string;
  /** What the log's consumers of format version 1 are named after. Null once older apps are fenced. */
  installationId: string | null;
  /** Null until the database is first paired. */
  logId: string | null;
  asked: number;
  answered: number;
}

export async function selectPairing(sql: Sql, { lock = false } = {}): Promise<PairingRecord> {
  const [record] = await sql.query<PairingRecord>(
    `SELECT database_id AS "databaseId", (SELECT id FROM runfeed.installation) AS "installationId", log_id AS "logId",
            log_address AS "logAddress", api_keys AS "apiKeys", asked, answered
     FROM runfeed.pairing ${lock ? 'FOR UPDATE' : ''}`,
  );
  if (!record) throw new Error('the table "pairing" has lost its row');
  return record;
}

/** What `selectPairing` would give after the migrations; nothing for a database that Runfeed has never used. */
export async function selectPairingUnmigrated(sql: Sql, schema: string): Promise<PairingRecord | undefined> {
  const rows = await sql.query<{ tablename: string }>('SELECT tablename FROM pg_tables WHERE schemaname = $1', [
    schema,
  ]);
  const has = (table: string): boolean => rows.some(({ tablename }) => tablename === table);
  if (has('pairing')) return selectPairing(sql);
  const [row] = has('installation') ? await sql.query<{ id: string }>('SELECT id FROM runfeed.installation') : [];
  const unpaired = { logId: null, logAddress: null, apiKeys: [], asked: 0, answered: 0 };
  return row && { databaseId: row.id, installationId: row.id, ...unpaired };
}

export async function updatePairing(sql: Sql, logId: string, { logAddress, apiKeys }: Fingerprints): Promise<void> {
  await sql.query(
    `UPDATE runfeed.pairing SET log_id = $1, log_address = $2, api_keys = $3
     WHERE (log_id, log_address, api_keys) IS DISTINCT FROM ($1, $2, $3)`,
    [logId, logAddress, apiKeys],
  );
}

/** Asks whether any process still reaches the database's log. Gives the number that `answered` will then reach. */
export async function askForLog(sql: Sql): Promise<number> {
  const [row] = await sql.query<{ asked: number }>('UPDATE runfeed.pairing SET asked = asked + 1 RETURNING asked');
  return row!.asked;
}

export async function answerForLog(sql: Sql, logId: string, question: number): Promise<void> {
  await sql.query('UPDATE runfeed.pairing SET answered = $2 WHERE log_id = $1 AND answered < $2', [logId, question]);
}

export async function deleteInstallation(sql: Sql): Promise<void> {
  await sql.query('DELETE FROM runfeed.installation');
}

/** Whether an app that cannot read packed deltas has a session, in any namespace. One that is paused keeps its own. */
export async function isOlderAppConnected(sql: Sql): Promise<boolean> {
  const sessions = await sql.query(
    "SELECT FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'runfeed' LIMIT 1",
  );
  return sessions.length > 0;
}

export async function hasRuns(sql: Sql): Promise<boolean> {
  return (await sql.query('SELECT FROM runfeed.runs LIMIT 1')).length > 0;
}

/**
 * Whether an app has looked for overdue runs in the default schema in the last `milliseconds`. Apps of format version 1 answer no
 * question, but their persister does this every second.
 */
export async function isPersisterRunning(sql: Sql, milliseconds: number): Promise<boolean> {
  const sessions = await sql.query(
    `SELECT FROM pg_stat_activity
     WHERE datname = current_database() AND application_name = 'runfeed' AND query ~ $1
       AND query_start > now() - $2 * interval '1 millisecond'`,
    [String.raw`^SELECT run_id FROM runfeed\.runs\M`, milliseconds],
  );
  return sessions.length > 0;
}
