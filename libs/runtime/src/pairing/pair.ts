// This module connects to the log and pairs it with the database, unless either belongs to another deployment.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { RunLog, type LogIdentity, type LogOptions } from '#libs/log';
import {
  askForLog,
  hasRuns,
  isPersisterRunning,
  selectPairing,
  updatePairing,
  type PairingRecord,
  type Sql,
  type Store,
} from '#libs/store';
import type { Settings } from '../settings.js';
import { checkPair, databaseInUse, feeds, fingerprintsOf, isPaired } from './rules.js';
import { isNewDeployment } from './upgrade.js';

/** How often a running app looks at the pairing, and so how soon it answers for its log. */
export const CHECK_INTERVAL = 1_500;
const ANSWER_TIMEOUT = 4_000;
const ANSWER_POLL = 200;
/** JetStream cannot compare and set metadata, so of two databases that claim a log at once the later one wins. */
const RIVAL_CLAIM_TIMEOUT = 150;

export interface Pair {
  logId: string;
  databaseId: string;
}

/** Connects to the log, but creates and changes no stream if the pair is plainly wrong. */
export function connectLog(options: LogOptions, store: Promise<Store>, settings: Settings): Promise<RunLog> {
  const admit = async (identity: LogIdentity): Promise<void> =>
    checkPair(identity, await selectPairing(await store), settings);
  return RunLog.connect({ ...options, admit });
}

/** Throws WrongPair, having changed neither side, if one of them belongs to another deployment. */
export async function pair(log: RunLog, store: Store, settings: Settings, signal?: AbortSignal): Promise<Pair> {
  for (;;) {
    // A claim writes these in the other order, so that of a sibling never looks like a lost log.
    const record = await selectPairing(store);
    const identity = await log.identity.read();
    checkPair(identity, record, settings);
    if (await mayHaveAnotherLog(store, identity, record)) await refuseIfInUse(store, record, settings, signal);
    const claimed = await store.transaction((sql) => claim(sql, log, record, settings));
    if (claimed) return claimed;
  }
}

async function mayHaveAnotherLog(sql: Sql, identity: LogIdentity, record: PairingRecord): Promise<boolean> {
  if (record.logId !== null) return record.logId !== identity.logId;
  return !feeds(identity, record) && (await hasRuns(sql));
}

/**
 * Tells a log that was wiped from one that is in use elsewhere. The question goes through the table, since a pooler
 * passes on neither notifications nor session locks, and so that a running app writes nothing until it is asked.
 */
export async function refuseIfInUse(
  sql: Sql,
  { logId }: PairingRecord,
  settings: Settings,
  signal?: AbortSignal,
): Promise<void> {
  const question = await askForLog(sql);
  const mayBeFormat1 = logId === null && !settings.naming.namespace;
  for (const start = performance.now(); performance.now() - start < ANSWER_TIMEOUT;) {
    await sleep(ANSWER_POLL, undefined, { signal });
    const format1Runs = mayBeFormat1 && (await isPersisterRunning(sql, performance.now() - start));
    const current = await selectPairing(sql);
    if (current.logId !== logId) return;
    if (format1Runs || current.answered >= question) throw databaseInUse();
  }
}

/** Instances take turns on the row's lock. Gives nothing if the database got another log since it was `judged`. */
async function claim(sql: Sql, log: RunLog, judged: PairingRecord, settings: Settings): Promise<Pair | undefined> {
  const record = await selectPairing(sql, { lock: true });
  if (record.logId !== judged.logId) return undefined;
  const identity = await log.identity.read();
  checkPair(identity, record, settings);
  const { databaseId } = record;
  const logId = identity.logId ?? randomUUID();
  if (!identity.logId || !identity.databaseIds.includes(databaseId)) {
    const stage = (await isNewDeployment(sql, identity, record)) ? 'packed' : identity.stage;
    await log.identity.write(logId, databaseId, stage);
    await sleep(RIVAL_CLAIM_TIMEOUT);
    if (!isPaired(await log.identity.read(), { ...record, logId })) return undefined;
  }
  const { logAddress, apiKeys } = fingerprintsOf(settings);
  // A worker may run without API keys.
  await updatePairing(sql, logId, { logAddress, apiKeys: apiKeys.length > 0 ? apiKeys : record.apiKeys });
  return { logId, databaseId };
}
