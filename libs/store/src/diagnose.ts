/** This module checks a Postgres for `runfeed doctor` and for start-up. It changes nothing there. */
import { messageOf, type Finding } from '#libs/events';
import { isConnectionLimit, stateOf } from './pool.js';
import { privilegeErrors } from './privilege-checks.js';
import { selectServerFacts, serverErrors, serverWarnings } from './server-checks.js';
import type { Sql } from './sql.js';
import { cannotUse, Store, type StoreOptions } from './store.js';

/** Never throws: a server that cannot be reached is a finding too. */
export async function diagnoseStore(url: string, options: StoreOptions = {}): Promise<Finding[]> {
  let store: Store | undefined;
  try {
    store = Store.unmigrated(url, options);
    const facts = await store.transaction(selectServerFacts);
    return [...serverErrors(facts), ...(await privilegeErrors(store, store.schema)), ...serverWarnings(facts)];
  } catch (error) {
    return [{ severity: 'error', problem: cannotUse(url, error).message, ...adviceFor(error) }];
  } finally {
    await store?.close();
  }
}

/** The time on the server, in milliseconds since 1970. */
export async function selectClock(sql: Sql): Promise<number> {
  const [row] = await sql.query<{ time: Date }>('SELECT clock_timestamp() AS time');
  return row!.time.getTime();
}

function adviceFor(error: unknown): Pick<Finding, 'check' | 'remedy'> {
  if (/statement pooling/.test(messageOf(error)))
    return { check: 'postgres-pooling', remedy: "Set the pooler's pool_mode to transaction or session." };
  if (/unsupported startup parameter/.test(messageOf(error)))
    return { check: 'postgres-pooling', remedy: 'Take that parameter out of DATABASE_URL, or unset PGOPTIONS.' };
  if (isConnectionLimit(error)) {
    return {
      check: 'postgres-connections',
      remedy:
        "Raise the CONNECTION LIMIT of the role or the database, max_connections, or the pooler's max_client_conn.",
    };
  }
  return { check: 'postgres-connection', remedy: connectionRemedy(stateOf(error)) };
}

function connectionRemedy(state = ''): string {
  if (state.startsWith('28')) return 'Check the role and password in DATABASE_URL, and that pg_hba.conf admits them.';
  if (state === '3D000') return 'Create the database, or correct its name in DATABASE_URL.';
  if (state === '42501') return 'Grant the role the privilege that it lacks, such as CONNECT on the database.';
  return 'Check DATABASE_URL, and that the server runs and can be reached from this host.';
}
