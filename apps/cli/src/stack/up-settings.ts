// This module supplies the defaults and generated secrets of `runfeed up`.
import { join } from 'node:path';
import { keptSecret } from '#libs/embedded';
import { loadSettings, StartupError, type Settings, type Variables } from '#libs/runtime';

const LOOPBACK_RANGES = '127.0.0.0/8,::1/128';

/** The settings of `up`: the user's, over defaults that suit one machine. Missing secrets are kept in `directory`. */
export function upSettings(env: Variables, directory: string): Settings {
  const given = loadSettings(env);
  const isSet = (name: string): boolean => Boolean(env[name]?.trim());
  const defaults: Variables = {};
  if (!isSet('RUNFEED_LOG_LEVEL')) defaults.RUNFEED_LOG_LEVEL = 'warn';
  if (given.apiKeys.length === 0) {
    if (!embedsAny(given)) {
      throw new StartupError('RUNFEED_API_KEY must be set when NATS_URL and DATABASE_URL both are.');
    }
    defaults.RUNFEED_API_KEY = keptSecret(join(directory, 'api-key'), 'rf_');
  }
  if (!given.databaseUrl && !isSet('RUNFEED_ENCRYPTION_KEY')) {
    defaults.RUNFEED_ENCRYPTION_KEY = keptSecret(join(directory, 'encryption-key'));
  }
  if (!given.natsUrl && !given.databaseUrl && isLoopback(given.host) && !isSet('RUNFEED_WEBHOOK_ALLOW_CIDRS')) {
    defaults.RUNFEED_WEBHOOK_ALLOW_CIDRS = LOOPBACK_RANGES;
  }
  // No other app can be using servers that are both embedded.
  if (!given.natsUrl && !given.databaseUrl && !isSet('RUNFEED_UPGRADE_GRACE')) defaults.RUNFEED_UPGRADE_GRACE = '0';
  // The workers share the process, whose health the sse app reports; they could not share the port.
  return { ...loadSettings({ ...env, ...defaults }), opsPort: undefined };
}

export function embedsAny(settings: Settings): boolean {
  return !settings.natsUrl || !settings.databaseUrl;
}

function isLoopback(host: string): boolean {
  return /^(localhost|::1|127(\.\d+){3})$/.test(host);
}
