/**
 * This module holds the statement that opens every transaction. It overrides the settings of the server, database
 * and role that Runfeed depends on, for that transaction alone, since a pooler hands the session on to others.
 */

/** In milliseconds. */
export const STATEMENT_TIMEOUT = 60_000;

const SETTINGS = {
  // A batch that a shorter limit cancelled would be cancelled again at every retry.
  statement_timeout: STATEMENT_TIMEOUT,
  lock_timeout: 0,
  // A paused process must not keep a run's row locked against the others.
  idle_in_transaction_session_timeout: 20_000,
  // These are the formats that `pg` reads and writes.
  DateStyle: 'ISO',
  IntervalStyle: 'postgres',
  TimeZone: 'UTC',
  bytea_output: 'hex',
  extra_float_digits: 1,
  standard_conforming_strings: 'on',
  array_nulls: 'on',
};

/** These depend on the value in force. */
const ADJUSTMENTS = [
  // Built-in names come first. The rest of the path stays, for the triggers that users put on the tables.
  `pg_catalog.set_config('search_path', pg_catalog.rtrim(pg_catalog.concat('pg_catalog,', pg_catalog.current_setting('search_path')), ', '), true)`,
  // The log is trimmed on the strength of a commit, so that must be on disk.
  `CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'local', true) END`,
  // Only Postgres 17 and later have this one.
  `CASE WHEN current_setting('transaction_timeout', true) <> '0' THEN set_config('transaction_timeout', '0', true) END`,
];

/**
 * A statement that follows a lock must see what the lock's last holder wrote, hence the isolation level.
 * There is no READ WRITE: `default_transaction_read_only` is how an operator fences off a database.
 */
export const BEGIN = [
  'BEGIN ISOLATION LEVEL READ COMMITTED',
  ...Object.entries(SETTINGS).map(([name, value]) => `SET LOCAL ${name} = '${value}'`),
  `SELECT ${ADJUSTMENTS.join(', ')}`,
].join('; ');

/** For reads that take no lock, and must agree with each other. */
export const BEGIN_SNAPSHOT = BEGIN.replace('READ COMMITTED', 'REPEATABLE READ');
