// This module tells `runfeed doctor` whether start-up would refuse the pair that the settings name.
import type { Finding } from '#libs/events';
import { Identity, type LogOptions } from '#libs/log';
import { selectPairingUnmigrated, Store } from '#libs/store';
import type { Settings } from '../settings.js';
import { refuseIfInUse } from './pair.js';
import { checkPair, WrongPair } from './rules.js';

/** Pairs nothing and never throws: a server that cannot be used is for the other checks to report. */
export async function diagnosePairing(log: LogOptions, databaseUrl: string, settings: Settings): Promise<Finding[]> {
  let store: Store | undefined;
  try {
    store = Store.unmigrated(databaseUrl, { namespace: settings.naming.namespace });
    const record = await selectPairingUnmigrated(store, store.schema);
    const identity = await Identity.peek(log);
    checkPair(identity, record, settings);
    if (!record?.logId || record.logId === identity.logId) return [];
    await refuseIfInUse(store, record, settings);
    const problem = 'The database was fed by another log, for which no running app answers.';
    const remedy =
      'Start-up will take that log for lost, and pair this one. If the database belongs to a deployment that is only stopped, give this one its own RUNFEED_NAMESPACE first.';
    return [{ severity: 'warning', check: 'pairing', problem, remedy }];
  } catch (error) {
    if (!(error instanceof WrongPair)) return [];
    return [{ severity: 'error', check: 'pairing', problem: error.problem, remedy: error.remedy }];
  } finally {
    await store?.close();
  }
}
