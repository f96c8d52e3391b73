// This module decides, from what a log and a database say of themselves, whether they may be used together.
import { hkdfSync } from 'node:crypto';
import { RunfeedError } from '#libs/events';
import type { LogIdentity } from '#libs/log';
import type { Fingerprints, PairingRecord } from '#libs/store';
import type { Settings } from '../settings.js';

/** A log or a database that belongs to another deployment. */
export class WrongPair extends RunfeedError {
  constructor(
    readonly problem: string,
    readonly remedy: string,
  ) {
    super('unavailable', `${problem} ${remedy}`);
  }
}

export function isPaired(log: LogIdentity, record: PairingRecord): boolean {
  return log.logId === record.logId && log.databaseIds.includes(record.databaseId);
}

export function feeds(log: LogIdentity, record: PairingRecord | undefined): boolean {
  return log.databaseIds.some((id) => id === record?.databaseId || id === record?.installationId);
}

/** Throws WrongPair for what can be told without asking the running processes. No `record` is an empty database. */
export function checkPair(log: LogIdentity, record: PairingRecord | undefined, settings: Settings): void {
  if (feeds(log, record)) return;
  const [owner] = log.databaseIds;
  if (owner && !log.databaseIds.some((id) => settings.replaces.includes(id))) {
    throw new WrongPair(
      `The log (NATS) belongs to another deployment: it feeds the database with the id ${owner}, and DATABASE_URL names a different one.`,
      `Give this deployment its own RUNFEED_NAMESPACE, or correct NATS_URL or DATABASE_URL. To give the log this database on purpose, set RUNFEED_REPLACES=${owner}.`,
    );
  }
  if (record?.logId && !settings.replaces.includes(record.logId) && hasOtherSettings(record, settings)) {
    throw new WrongPair(
      `The database belongs to another deployment: it is fed by the log with the id ${record.logId}, at another NATS address and under other API keys.`,
      `Give this deployment its own RUNFEED_NAMESPACE, or correct NATS_URL or DATABASE_URL. To give the database this log on purpose, set RUNFEED_REPLACES=${record.logId}.`,
    );
  }
}

export function databaseInUse(): WrongPair {
  return new WrongPair(
    'The database belongs to another deployment: a running app feeds it from another log.',
    'Give this deployment its own RUNFEED_NAMESPACE, or correct NATS_URL or DATABASE_URL. To give the database this log on purpose, stop the apps that use the other one first.',
  );
}

export function databaseChanged(): WrongPair {
  return new WrongPair(
    'The database belongs to another deployment: DATABASE_URL leads to a different one than when this app started.',
    'Make it lead to the first one again, or restart the app with its own RUNFEED_NAMESPACE.',
  );
}

export function fingerprintsOf({ natsUrl = '', natsSecurity, naming, apiKeys }: Settings): Fingerprints {
  const urls = natsUrl.split(',').map((text) => new URL(text.trim()));
  // A URL's name without a password is a token, which says nothing about the account once it is rotated.
  const user = natsSecurity.user ?? natsSecurity.credsFile ?? urls.find((url) => url.password)?.username;
  const address = JSON.stringify([urls.map((url) => url.host).sort(), user, naming.domain]);
  return { logAddress: fingerprint(address), apiKeys: apiKeys.map(fingerprint) };
}

/** A deployment that lost its log comes back with the same NATS address, or at least with one of its keys. */
function hasOtherSettings(record: PairingRecord, settings: Settings): boolean {
  const { logAddress, apiKeys } = fingerprintsOf(settings);
  const bothHaveKeys = apiKeys.length > 0 && record.apiKeys.length > 0;
  const shareAKey = apiKeys.some((key) => record.apiKeys.includes(key));
  return logAddress !== record.logAddress && bothHaveKeys && !shareAKey;
}

function fingerprint(text: string): string {
  return Buffer.from(hkdfSync('sha256', text, 'runfeed', 'pairing', 6)).toString('base64url');
}
