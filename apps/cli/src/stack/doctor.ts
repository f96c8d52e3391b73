// This module is `runfeed doctor`: it finds the servers, has them checked, and prints the report.
import { runningServers } from '#libs/embedded';
import type { Finding } from '#libs/events';
import {
  checkServers,
  checkSignIn,
  loadSettings,
  resultOf,
  StartupError,
  type CheckResult,
  type Settings,
} from '#libs/runtime';
import { dataDirectory } from '../connection.js';
import { embedsAny } from './up-settings.js';

const INDENT = ' '.repeat(19);

export async function doctor(env: NodeJS.ProcessEnv, { json }: { json?: boolean }): Promise<void> {
  const checks = await runChecks(env);
  const ok = checks.every(({ status }) => status !== 'error');
  const report = json ? JSON.stringify({ ok, checks }) : checks.flatMap(linesOf).join('\n');
  // A server that hangs may still hold a socket open.
  process.stdout.write(`${report}\n`, () => process.exit(ok ? 0 : 1));
}

async function runChecks(env: NodeJS.ProcessEnv): Promise<CheckResult[]> {
  let given: Settings;
  try {
    given = loadSettings(env);
  } catch (error) {
    if (!(error instanceof StartupError)) throw error;
    const remedy = 'Correct it and run this again; the servers were not checked.';
    return [resultOf('settings', [{ severity: 'error', check: 'settings', problem: error.message, remedy }], '')];
  }
  const embedded = embedsAny(given) ? runningServers(dataDirectory(env)) : {};
  const settings = {
    ...given,
    natsUrl: given.natsUrl ?? embedded.natsUrl,
    databaseUrl: given.databaseUrl ?? embedded.databaseUrl,
  };
  const checks = await Promise.all([checkServers(settings), checkSignIn(settings)]);
  return [resultOf('settings', missingKey(given), 'Every value is valid.'), ...checks.flat()];
}

function missingKey(settings: Settings): Finding[] {
  if (embedsAny(settings) || settings.apiKeys.length > 0) return [];
  const problem = 'RUNFEED_API_KEY is not set. Neither `runfeed up` nor the sse app starts without it.';
  return [{ severity: 'warning', check: 'settings', problem, remedy: 'Set it to a long random text.' }];
}

function linesOf({ name, status, summary, findings }: CheckResult): string[] {
  const line = (label: string, text = ''): string => `${label.padEnd(9)}${name}`.padEnd(INDENT.length) + text;
  if (findings.length === 0) return [line(status, summary)];
  return findings.flatMap(({ severity, problem, remedy }) => [line(severity, problem), `${INDENT}Remedy: ${remedy}`]);
}
