// This module runs the checks of NATS and Postgres, for `runfeed doctor` and before an app starts.
import type { Finding } from '#libs/events';
import { diagnoseLog, readBrokerTime } from '#libs/log';
import { diagnoseStore, selectClock, Store } from '#libs/store';
import { logOptions } from '../log-options.js';
import { createLogger } from '../monitoring/logger.js';
import { diagnosePairing } from '../pairing/diagnose.js';
import type { Settings } from '../settings.js';
import { StartupError } from '../startup-error.js';
import { compareClocks } from './clocks.js';
import { diagnoseProvider, reviewJwtSettings } from './sign-in.js';

export interface CheckResult {
  name: 'settings' | 'nats' | 'postgres' | 'clocks' | 'pairing' | 'sign-in';
  /** That of the worst finding. */
  status: 'ok' | 'skipped' | Finding['severity'];
  /** What was found to be fine, or why it was skipped. Absent if there are findings. */
  summary?: string;
  findings: Finding[];
}

/** Changes nothing, and never throws. */
export async function checkServers(settings: Settings): Promise<CheckResult[]> {
  const results = await checkEachServer(settings);
  const { natsUrl, databaseUrl } = settings;
  const isUnusable = results.some(({ name, status }) => name !== 'clocks' && status === 'error');
  if (!natsUrl || !databaseUrl || isUnusable) return [...results, skipped('pairing', 'It needs both servers.')];
  const findings = await diagnosePairing(logOptions(natsUrl, settings), databaseUrl, settings);
  return [...results, resultOf('pairing', findings, 'Neither the log nor the database belongs to another deployment.')];
}

/** Gives nothing unless JWTs are set up. */
export async function checkSignIn({ jwt }: Settings): Promise<CheckResult[]> {
  if (!jwt) return [];
  const findings = [...reviewJwtSettings(jwt), ...(await diagnoseProvider(jwt))];
  return [resultOf('sign-in', findings, 'The identity provider gives its keys.')];
}

/** Stops at an error, and logs the warnings. The pairing is left to the app, which also makes it. */
export async function checkBeforeStart(app: string, settings: Settings): Promise<void> {
  const findings = (await checkEachServer(settings)).flatMap((result) => result.findings);
  if (settings.jwt) findings.push(...reviewJwtSettings(settings.jwt));
  const errors = findings.filter(({ severity }) => severity === 'error');
  if (errors.length > 0) throw new StartupError(errors.map(({ problem, remedy }) => `${problem} ${remedy}`).join(' '));
  const logger = createLogger(app, settings.logLevel);
  for (const { check, problem, remedy } of findings) logger.warn({ check, remedy }, problem);
}

export function resultOf(name: CheckResult['name'], findings: Finding[], ifFine: string): CheckResult {
  if (findings.length === 0) return { name, status: 'ok', summary: ifFine, findings };
  return { name, status: findings.some(({ severity }) => severity === 'error') ? 'error' : 'warning', findings };
}

function skipped(name: CheckResult['name'], summary: string): CheckResult {
  return { name, status: 'skipped', summary, findings: [] };
}

function checkEachServer(settings: Settings): Promise<CheckResult[]> {
  return Promise.all([checkNats(settings), checkPostgres(settings), checkClocks(settings)]);
}

async function checkNats(settings: Settings): Promise<CheckResult> {
  if (!settings.natsUrl) return skipped('nats', 'NATS_URL is not set, and no embedded server runs in this folder.');
  const findings = await diagnoseLog(logOptions(settings.natsUrl, settings));
  return resultOf('nats', findings, 'Its version, permissions and limits are fine.');
}

async function checkPostgres({ databaseUrl, naming }: Settings): Promise<CheckResult> {
  if (!databaseUrl) return skipped('postgres', 'DATABASE_URL is not set, and no embedded server runs in this folder.');
  const findings = await diagnoseStore(databaseUrl, { namespace: naming.namespace });
  return resultOf('postgres', findings, 'Its version, privileges, settings and pooling are fine.');
}

async function checkClocks(settings: Settings): Promise<CheckResult> {
  const { natsUrl, databaseUrl } = settings;
  const { compared, findings } = await compareClocks({
    NATS: async () => (natsUrl ? readBrokerTime(logOptions(natsUrl, settings)) : undefined),
    Postgres: async () => (databaseUrl ? readPostgresTime(databaseUrl) : undefined),
  });
  if (compared.length === 0) return skipped('clocks', 'Neither server told its time.');
  return resultOf('clocks', findings, `This host's clock agrees with ${compared.join(' and ')}.`);
}

function readPostgresTime(databaseUrl: string): Promise<number> {
  const store = Store.unmigrated(databaseUrl, {});
  return selectClock(store).finally(() => store.close());
}
