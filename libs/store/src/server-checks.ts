/** This module reads what a Postgres server says of itself, and judges whether Runfeed can rely on it. */
import type { Finding } from '#libs/events';
import { POOLS_PER_DEPLOYMENT } from './pool.js';
import type { Sql } from './sql.js';

/** Multiranges and `string_to_table` came with this version. */
const OLDEST_VERSION = 14;

export interface ServerFacts {
  /** As in 150004 for 15.4. */
  versionNumber: number;
  version: string;
  encoding: string;
  standby: boolean;
  readOnly: boolean;
  /** The lowest of the server's, the database's and the role's. */
  connectionLimit: number;
  replicas: number;
  waitsForReplica: boolean;
}

/** The query must also run on the versions that are refused. */
export async function selectServerFacts(sql: Sql): Promise<ServerFacts> {
  const [facts] = await sql.query<ServerFacts>(
    `SELECT current_setting('server_version_num')::integer AS "versionNumber",
            current_setting('server_version') AS version,
            current_setting('server_encoding') AS encoding,
            pg_is_in_recovery() AS standby,
            current_setting('transaction_read_only')::boolean AS "readOnly",
            least(current_setting('max_connections')::integer - current_setting('superuser_reserved_connections')::integer,
                  (SELECT nullif(datconnlimit, -1) FROM pg_database WHERE datname = current_database() AND NOT rolsuper),
                  CASE WHEN NOT rolsuper THEN nullif(rolconnlimit, -1) END) AS "connectionLimit",
            (SELECT count(*) FROM pg_stat_replication) AS replicas,
            current_setting('synchronous_standby_names') <> '' AND current_setting('synchronous_commit') <> 'local'
              AS "waitsForReplica"
     FROM pg_roles WHERE rolname = session_user`,
  );
  return facts!;
}

/** The reasons why Runfeed cannot run on this server. */
export function serverErrors(facts: ServerFacts): Finding[] {
  const findings: Finding[] = [];
  const add = (check: string, problem: string, remedy: string): void =>
    void findings.push({ severity: 'error', check, problem, remedy });
  if (facts.versionNumber < OLDEST_VERSION * 10_000) {
    add(
      'postgres-version',
      `The server is Postgres ${facts.version}, and Runfeed needs Postgres ${OLDEST_VERSION} or later.`,
      'Upgrade it, or name a newer server in DATABASE_URL.',
    );
  }
  if (facts.encoding !== 'UTF8') {
    add(
      'postgres-encoding',
      `The database's encoding is ${facts.encoding}, and UTF8 is needed.`,
      "Use a database made with CREATE DATABASE ... ENCODING 'UTF8' TEMPLATE template0.",
    );
  }
  if (facts.standby) {
    add(
      'postgres-writability',
      'The server is a standby, which is read-only.',
      'Name the primary in DATABASE_URL, or promote this server.',
    );
  } else if (facts.readOnly) {
    add(
      'postgres-writability',
      'The database is read-only, because default_transaction_read_only is on.',
      'Turn that setting off for the role, the database or the server. Some providers turn it on when the disk is full.',
    );
  }
  return findings;
}

export function serverWarnings(facts: ServerFacts): Finding[] {
  const findings: Finding[] = [];
  const add = (check: string, problem: string, remedy: string): void =>
    void findings.push({ severity: 'warning', check, problem, remedy });
  if (facts.connectionLimit < 3 * POOLS_PER_DEPLOYMENT) {
    add(
      'postgres-connections',
      `The connection limit is ${facts.connectionLimit}, so queries will wait for each other.`,
      'Raise the CONNECTION LIMIT of the role or the database, or max_connections. Each app can use 10.',
    );
  }
  if (facts.replicas > 0 && !facts.waitsForReplica) {
    add(
      'postgres-replication',
      'Commits do not wait for a replica, so a fail-over can lose the last ones. Only what the log still holds is put back.',
      "Keep RUNFEED_REPLAY_WINDOW longer than the replica's lag, or set synchronous_standby_names and synchronous_commit = on.",
    );
  }
  return findings;
}
