import pg from 'pg';
import { Subject, type Observable } from 'rxjs';
import { hasCode, messageOf, RunfeedError } from '#libs/events';
import { migrate } from './migrate.js';
import { HostCheckingClient, remedyFor, withLibpqModes } from './tls.js';

const CONNECT_TIMEOUT = 5_000;
const QUERY_TIMEOUT = 60_000;
/** A paused process must not keep a run's row locked against the others. */
const IDLE_IN_TRANSACTION_TIMEOUT = 20_000;
/** SQLSTATE classes: connection, transaction timeouts, rollback, resources, operator intervention, system. */
const PASSING_STATES = /^(08|25|40|53|57|58)/;
/** Those of them that mean the server itself is away, rather than one statement failing. */
const AWAY_STATES = /^(08|57P)/;

/** What query functions run on: the pool, or one transaction. `bigint` columns come back as numbers. */
export interface Sql {
  query<Row = never>(text: string, values?: unknown[]): Promise<Row[]>;
}

/** The pool. A database that cannot be reached is a RunfeedError `unavailable`. */
export class Store implements Sql {
  private readonly changes = new Subject<boolean>();
  private up = true;

  private constructor(private readonly pool: pg.Pool) {}

  /** Connects and migrates. */
  static async open(url: string, _options: { namespace?: string } = {}): Promise<Store> {
    const types = new pg.TypeOverrides();
    types.setTypeParser(pg.types.builtins.INT8, Number);
    const pool = new pg.Pool({
      connectionString: withLibpqModes(url),
      Client: HostCheckingClient,
      types,
      max: 10,
      application_name: 'runfeed',
      connectionTimeoutMillis: CONNECT_TIMEOUT,
      query_timeout: QUERY_TIMEOUT,
      keepAlive: true,
    });
    // A connection that breaks fails its next query; unheard, the event would end the process.
    pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
    try {
      const client = await pool.connect();
      await migrate(client).finally(() => client.release(true));
    } catch (cause) {
      await pool.end();
      const place = URL.canParse(url) ? ` at ${new URL(url).host}` : '';
      throw new RunfeedError(
        'unavailable',
        `Cannot use Postgres${place}: ${messageOf(cause)}${remedyFor(cause)}.`,
        {},
        { cause },
      );
    }
    return new Store(pool);
  }

  /** False when a query finds the server away, true when one next succeeds. Nothing polls. */
  get connectivity(): Observable<boolean> {
    return this.changes.asObservable();
  }

  query<Row = never>(text: string, values?: unknown[]): Promise<Row[]> {
    return this.watch(run<Row>(this.pool, text, values));
  }

  async transaction<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    const client = await this.watch(this.pool.connect().catch(rethrow));
    const sql: Sql = { query: (text, values) => run(client, text, values) };
    try {
      await sql.query(`BEGIN; SET LOCAL idle_in_transaction_session_timeout = ${IDLE_IN_TRANSACTION_TIMEOUT}`);
      const result = await work(sql);
      await sql.query('COMMIT');
      client.release();
      return result;
    } catch (error) {
      // Dropping the connection rolls back, and cannot hang on a server that has stopped answering.
      client.release(true);
      throw error;
    }
  }

  async close(): Promise<void> {
    await Promise.race([this.pool.end(), new Promise((resolve) => setTimeout(resolve, 2_000).unref())]);
  }

  private async watch<T>(work: Promise<T>): Promise<T> {
    try {
      const result = await work;
      if (!this.up) this.changes.next((this.up = true));
      return result;
    } catch (error) {
      const { cause } = error as Error;
      const away = cause instanceof pg.DatabaseError ? AWAY_STATES.test(cause.code ?? '') : cause !== undefined;
      if (away && this.up) this.changes.next((this.up = false));
      throw error;
    }
  }
}

/** Whether a value was refused, by Postgres or on the way there, so that trying the same again is pointless. */
export function isBadData(error: unknown): boolean {
  if (error instanceof SyntaxError || hasCode(error, 'invalid_json')) return true;
  return error instanceof pg.DatabaseError && /^(21|22|23|54)/.test(error.code ?? '');
}

async function run<Row>(client: pg.Pool | pg.PoolClient, text: string, values?: unknown[]): Promise<Row[]> {
  return (await client.query(text, values).catch(rethrow)).rows as Row[];
}

function rethrow(cause: unknown): never {
  if (cause instanceof pg.DatabaseError && !PASSING_STATES.test(cause.code ?? '')) throw cause;
  throw new RunfeedError('unavailable', `Postgres is unavailable: ${messageOf(cause)}.`, {}, { cause });
}

function ignore(): void {}
