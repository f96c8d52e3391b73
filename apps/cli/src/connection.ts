// This module works out which server, API key and tenant a command uses.
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Command } from 'commander';
import { checkTenant } from '#libs/events';

const DEFAULT_URL = 'http://127.0.0.1:4280';

export interface ConnectionFlags {
  url?: string;
  apiKey?: string;
  tenant?: string;
}

export interface Connection {
  url: string;
  apiKey: string | undefined;
  tenant?: string;
}

export function dataDirectory(env = process.env): string {
  return resolve(env.RUNFEED_DATA_DIR?.trim() || '.runfeed');
}

/** Where `up` records its `Connection`. */
export function connectionFile(env = process.env): string {
  return join(dataDirectory(env), 'connection.json');
}

/** Adds the flags that `connectionOptions` reads. */
export function withConnectionFlags(command: Command): Command {
  return command
    .option('--url <url>', 'the server (default: RUNFEED_URL, else the one `runfeed up` started here)')
    .option('--api-key <key>', 'its API key (default: RUNFEED_API_KEY, else the one `runfeed up` printed)')
    .option('--tenant <id>', "the tenant that a root key acts in (default: RUNFEED_TENANT, else the key's own)");
}

/** Flags first, then the environment, then what `up` recorded. The recorded key goes to the recorded server alone. */
export function connectionOptions(flags: ConnectionFlags, env = process.env): Connection {
  const recorded = readRecord(env);
  const url = (flags.url || env.RUNFEED_URL?.trim() || recorded?.url || DEFAULT_URL).replace(/\/+$/, '');
  const isRecorded = url.replace('//localhost:', '//127.0.0.1:') === recorded?.url;
  const fromEnvironment = env.RUNFEED_API_KEY?.split(',')[0]?.trim();
  const apiKey = flags.apiKey || fromEnvironment || (isRecorded ? recorded?.apiKey : undefined);
  // An empty --tenant is refused: an unset shell variable must not send a command to the default tenant.
  const tenant = flags.tenant ?? (env.RUNFEED_TENANT?.trim() || undefined);
  return { url, apiKey, tenant: tenant === undefined ? undefined : checkTenant(tenant) };
}

function readRecord(env: NodeJS.ProcessEnv): Connection | undefined {
  try {
    return JSON.parse(readFileSync(connectionFile(env), 'utf8')) as Connection;
  } catch {
    return undefined;
  }
}
