/** This module runs statements on Postgres, each inside a transaction, so that nothing is left in a session. */
import pg from 'pg';
import { Subject, type Observable } from 'rxjs';
import { FairQueue, hasCode, messageOf, RunfeedError, type Finding } from '#libs/events';
import { BEGIN, BEGIN_SNAPSHOT } from './begin.js';
import { migrate } from './migrate.js';
import { CONNECT_TIMEOUT, ConnectionPool, POOL_SIZE, stateOf } from './pool.js';
import { privilegeErrors } from './privilege-checks.js';
import { schemaOf, translatorFor } from './schema.js';
import { selectServerFacts, serverErrors } from './server-checks.js';
import type { Database, SharedSql, Sql } from './sql.js';
import { remedyFor } from './tls.js';

/** SQLSTATE classes: connection, transaction state, rollback, resources, operator intervention, system. */
const PASSING_STATES = /^(08|25|40|53|57|58)/;
/** Those of them that mean the server itself is away, rather than one statement failing. */
const AWAY_STATES = /^(08|57P)/;
const IDLE_SESSION_TIMEOUT = '57P05';
const INSUFFICIENT_PRIVILEGE = '42501';
const QUERY_CANCELED = '57014';

export interface StoreOptions {
  /** Chooses the schema. Letters, digits and underscores. */
  namespace?: string;
}

/** The pool. A database that cannot be reached is a RunfeedError `unavailable`. */
export class Store implements Database, SharedSql {
  private readonly changes = new Subject<boolean>();
  private readonly translate: (statement: string) => string;
  private readonly checked = new WeakSet<pg.PoolClient>();
  private readonly turns = new FairQueue(POOL_SIZE, {
    milliseconds: CONNECT_TIMEOUT,
    message: "This tenant's share of the connections to Postgres stayed busy.",
  });
  private check: ((sql: Sql) => Promise<unknown>) | undefined;
  private up = true;

  private constructor(
    private readonly pool: ConnectionPool,
    readonly schema: string,
  ) {
    this.translate = translatorFor(schema);
  }

  /** Connects and migrates. A server that Runfeed cannot run on is refused, with the reason. */
  static async open(url: string, options: StoreOptions = {}): Promise<Store> {
    const store = Store.unmigrated(url, options);
    try {
      // This waits for the answer to BEGIN. If a pooler refuses it, a further write could fail and hide the reason.
      const facts = await store.transaction(selectServerFacts);
      refuse(serverErrors(facts));
      store.pool.fitWithin(facts.connectionLimit);
      store.turns.places = store.pool.size;
      await migrate(store).catch(async (error: unknown) => {
        if (stateOf(error) === INSUFFICIENT_PRIVILEGE) refuse(await privilegeErrors(store, store.schema));
        throw error;
      });
    } catch (error) {
      await store.close();
      throw cannotUse(url, error);
    }
    return store;
  }

  /** For looking at a database without changing it. It connects at the first query, and tables may be missing. */
  static unmigrated(url: string, options: StoreOptions = {}): Store {
    return new Store(new ConnectionPool(url), schemaOf(options.namespace));
  }

  /** False when a query finds the server away, true when one next succeeds. Nothing polls. */
  get connectivity(): Observable<boolean> {
    return this.changes.asObservable();
  }

  query<Row = never>(text: string, values?: unknown[]): Promise<Row[]> {
    return this.withConnection((sql, client) => inOneWrite(client, sql, () => sql.query<Row>(text, values))).catch(
      (error: unknown) => this.noteFailure(error),
    );
  }

  transaction<T>(work: (sql: Sql) => Promise<T>, options?: { snapshot: boolean }): Promise<T> {
    return this.withConnection(async (sql) => {
      await sql.query(options?.snapshot ? BEGIN_SNAPSHOT : BEGIN);
      const result = await work(sql);
      await sql.query('COMMIT');
      return result;
    });
  }

  forTenant(tenant: string): Database {
    const { turns, schema } = this;
    return {
      schema,
      query: (text, values) => inTurn(() => this.query(text, values)),
      transaction: (work, options) => inTurn(() => this.transaction(work, options)),
    };
    function inTurn<T>(work: () => Promise<T>): Promise<T> {
      return turns.appliesTo(tenant) ? turns.run(tenant, work) : work();
    }
  }

  /** A new connection may lead to another database. From here on each is used only if `check` passes on it. */
  checkConnections(check: (sql: Sql) => Promise<unknown>): void {
    this.check = check;
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  private async withConnection<T>(work: (sql: Sql, client: pg.PoolClient) => Promise<T>, isRetry = false): Promise<T> {
    const client = await this.pool
      .acquire()
      .catch(rethrow)
      .catch((error: unknown) => this.noteFailure(error));
    let answered = false;
    const sql: Sql = {
      query: async <Row>(text: string, values?: unknown[]) => {
        const rows = await this.pool.query(client, this.translate(text), values).catch(rethrow);
        answered = true;
        return rows as Row[];
      },
    };
    try {
      const { check } = this;
      if (check && !this.checked.has(client)) {
        await inOneWrite(client, sql, () => check(sql));
        this.checked.add(client);
        answered = false;
      }
      const result = await work(sql, client);
      client.release();
      if (!this.up) this.changes.next((this.up = true));
      return result;
    } catch (error) {
      this.pool.discard(client, error);
      // The server closed the idle connection as it was taken, so nothing has run on it.
      if (stateOf(error) === IDLE_SESSION_TIMEOUT) return this.withConnection(work);
      // Writing to such a connection can fail before the server's reason is read. The COMMIT was then never sent.
      if (isFailedWrite(error) && !answered && !isRetry) return this.withConnection(work, true);
      throw error;
    }
  }

  private noteFailure(error: unknown): never {
    const { cause } = error as Error;
    const away = cause instanceof pg.DatabaseError ? AWAY_STATES.test(cause.code ?? '') : cause !== undefined;
    if (away && this.up) this.changes.next((this.up = false));
    throw error;
  }
}

/** Whether a value was refused, by Postgres or on the way there, so that trying the same again is pointless. */
export function isBadData(error: unknown): boolean {
  if (error instanceof SyntaxError || hasCode(error, 'invalid_json')) return true;
  return error instanceof pg.DatabaseError && /^(21|22|23|54)/.test(error.code ?? '');
}

/**
 * Whether one item of the work may have caused a failure: bad data, a value that a user's trigger refuses, or one that
 * the code cannot handle. An outage, a timeout, a missing privilege and a missing table are no item's fault.
 */
export function isItemFault(error: unknown): boolean {
  if (error instanceof pg.DatabaseError && error.code?.startsWith('P0')) return true;
  return isBadData(error) || error instanceof TypeError || error instanceof RangeError;
}

/** Whether a statement took too long, by the server's clock or the driver's. A smaller one may not. */
export function isTimeout(error: unknown): boolean {
  if (stateOf(error) === QUERY_CANCELED) return true;
  return error instanceof RunfeedError && messageOf(error.cause) === 'Query read timeout';
}

/** Names the server, but not the password in its URL. */
export function cannotUse(url: string, error: unknown): RunfeedError {
  const cause = error instanceof RunfeedError ? (error.cause ?? error) : error;
  const place = URL.canParse(url) ? ` at ${new URL(url).host}` : '';
  const reason = `${messageOf(cause).replace(/[.;]$/, '')}${remedyFor(cause)}`;
  return new RunfeedError('unavailable', `Cannot use Postgres${place}: ${reason}.`, {}, { cause });
}

/** Sends BEGIN, the one statement of `send` and COMMIT together, so that they take one round trip. */
async function inOneWrite<T>({ connection }: pg.PoolClient, sql: Sql, send: () => Promise<T>): Promise<T> {
  connection.stream.cork();
  const answers = Promise.all([sql.query(BEGIN), send(), sql.query('COMMIT')]);
  connection.stream.uncork();
  return (await answers)[1];
}

function refuse(errors: Finding[]): void {
  if (errors.length > 0) throw new Error(errors.map(({ problem, remedy }) => `${problem} ${remedy}`).join(' '));
}

function isFailedWrite(error: unknown): boolean {
  return error instanceof RunfeedError && (error.cause as NodeJS.ErrnoException | undefined)?.syscall === 'write';
}

function rethrow(cause: unknown): never {
  if (cause instanceof pg.DatabaseError && !PASSING_STATES.test(cause.code ?? '')) throw cause;
  throw new RunfeedError('unavailable', `Postgres is unavailable: ${messageOf(cause)}.`, {}, { cause });
}
