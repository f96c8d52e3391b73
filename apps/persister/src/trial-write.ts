// This module tells a trigger that refuses one record from a trigger that refuses all, for which nothing is set aside.
import { randomUUID } from 'node:crypto';
import { DEFAULT_TENANT, draftFromJson, idOf, runKey, StoredEvent } from '#libs/events';
import { lockRuns, prepareInsert, updateRuns, type RunUpdate, type Store } from '#libs/store';

const EVENTS = [{ type: 'run.started' }, { type: 'text.delta', data: { text: 'trial' } }];

/** Stores an ordinary run and rolls that back. Throws if Postgres refuses it. */
export function tryOrdinaryWrite(store: Store): Promise<void> {
  const key = runKey(DEFAULT_TENANT, `trial_${randomUUID()}`);
  const state = { status: 'running' as const, sequence: EVENTS.length, created_at: new Date().toISOString() };
  const run: RunUpdate = { key, position: 1, time: Date.now(), header: { state } };
  const events = EVENTS.map((event, at) => new StoredEvent(at + 1, draftFromJson(idOf(key), event).text));
  return store.transaction(async (sql) => {
    await sql.query('SAVEPOINT trial');
    await lockRuns(sql, [run]);
    await prepareInsert(new Map([[key, events]]))(sql);
    await updateRuns(sql, 0, [run]);
    await sql.query('ROLLBACK TO trial');
  });
}
