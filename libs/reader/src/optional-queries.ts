// This module puts a timeout on the Postgres queries of history.ts that can be done without.
import { tenantOf, type RunKey } from '#libs/events';
import type { SharedSql, Sql } from '#libs/store';

const QUERY_TIMEOUT = 500;
const PAUSE_AFTER_FAILURE = 2_000;

/** Asks Postgres what the log could answer too, so that a database that is down or slow holds up no reader for long. */
export class OptionalQueries {
  private overdue = 0;
  private pausedUntil = 0;

  constructor(private readonly sql: SharedSql) {}

  /** Whether Postgres has answered promptly of late. */
  get worthAsking(): boolean {
    return this.overdue === 0 && performance.now() >= this.pausedUntil;
  }

  /** The answer, or nothing if it fails or is late. */
  ask<T>(key: RunKey, query: (sql: Sql) => Promise<T>): Promise<T | undefined> {
    return new Promise((resolve) => {
      let late = false;
      const timer = setTimeout(() => {
        late = true;
        this.overdue++;
        resolve(undefined);
      }, QUERY_TIMEOUT);
      const settle = (answer: T | undefined, failed: boolean): void => {
        clearTimeout(timer);
        if (late) this.overdue--;
        if (late || failed) this.pausedUntil = performance.now() + PAUSE_AFTER_FAILURE;
        resolve(answer);
      };
      query(this.sql.forTenant(tenantOf(key))).then(
        (answer) => settle(answer, false),
        () => settle(undefined, true),
      );
    });
  }
}
