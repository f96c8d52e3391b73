/** This module keeps the connections to Postgres, within the number that the server allows. */
import { setTimeout as delay } from 'node:timers/promises';
import pg from 'pg';
import { STATEMENT_TIMEOUT } from './begin.js';
import { HostCheckingClient, libpqConfig } from './tls.js';

export const POOL_SIZE = 10;
/** The three apps, and room for a start-up check or a second instance. */
export const POOLS_PER_DEPLOYMENT = 4;
export const CONNECT_TIMEOUT = 5_000;
const RETRY_PAUSE = 50;
/** With fewer connections than apps, each gives its own up as soon as it pauses. */
const SHARED_IDLE_TIMEOUT = 20;
const READ_ONLY_TRANSACTION = '25006';

export class ConnectionPool {
  private readonly pool: pg.Pool;
  /** The connections made since the server last turned out to be read-only. */
  private current = new WeakSet<pg.PoolClient>();
  /** Why each broken connection broke. The driver's later errors say only that it did. */
  private readonly failures = new WeakMap<pg.PoolClient, Error>();

  constructor(url: string) {
    const types = new pg.TypeOverrides();
    types.setTypeParser(pg.types.builtins.INT8, Number);
    // Server settings do not belong here: a pooler refuses them as start-up parameters. See begin.ts.
    this.pool = new pg.Pool({
      ...libpqConfig(url),
      Client: HostCheckingClient,
      types,
      max: POOL_SIZE,
      // The releases that cannot read packed deltas are known by their name, which is plain "runfeed".
      application_name: 'runfeed/2',
      connectionTimeoutMillis: CONNECT_TIMEOUT,
      query_timeout: STATEMENT_TIMEOUT,
      keepAlive: true,
      pipeline: true,
    });
    // A connection that breaks fails its next query; unheard, the event would end the process.
    this.pool.on('error', ignore).on('connect', (client) => {
      this.current.add(client);
      client.once('error', (error) => this.failures.set(client, error)).on('error', ignore);
    });
  }

  get size(): number {
    return this.pool.options.max;
  }

  /** Leaves the other apps their share of a low connection limit. */
  fitWithin(limit: number): void {
    const share = Math.floor(limit / POOLS_PER_DEPLOYMENT);
    this.pool.options.max = Math.min(POOL_SIZE, Math.max(share, 1));
    if (share === 0) this.pool.options.idleTimeoutMillis = SHARED_IDLE_TIMEOUT;
  }

  /** If the server has no room for another connection, this waits for room or for one of the pool's own. */
  async acquire(): Promise<pg.PoolClient> {
    const deadline = performance.now() + CONNECT_TIMEOUT;
    for (;;) {
      try {
        const client = await this.pool.connect();
        if (this.current.has(client)) return client;
        client.release(true);
      } catch (error) {
        if (!isConnectionLimit(error) || performance.now() > deadline) throw error;
        await delay(RETRY_PAUSE * (1 + Math.random()));
      }
    }
  }

  /** On a connection that has already broken, this sends nothing and rejects with the reason. */
  async query(client: pg.PoolClient, text: string, values?: unknown[]): Promise<unknown[]> {
    const failure = this.failures.get(client);
    if (failure) throw failure;
    return (await client.query(text, values)).rows;
  }

  /** Dropping a connection rolls back, and cannot hang on a server that has stopped answering. */
  discard(client: pg.PoolClient, error: unknown): void {
    // After a switch-over, the open connections all lead to the old primary, and new ones to its successor.
    if (stateOf(error) === READ_ONLY_TRANSACTION) this.current = new WeakSet();
    client.release(true);
  }

  async close(): Promise<void> {
    await Promise.race([this.pool.end(), delay(2_000, undefined, { ref: false })]);
  }
}

/** The SQLSTATE of an error from Postgres, or of the one that caused it. */
export function stateOf(error: unknown): string | undefined {
  if (error instanceof pg.DatabaseError) return error.code;
  return error instanceof Error ? stateOf(error.cause) : undefined;
}

/** PgBouncer has one SQLSTATE for all its errors, so its limit is known by the text. */
export function isConnectionLimit(error: unknown): boolean {
  return stateOf(error) === '53300' || /no more connections allowed/.test(String(error));
}

function ignore(): void {}
