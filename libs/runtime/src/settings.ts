// This module defines every setting and its default.
import ipaddr from 'ipaddr.js';
import { messageOf, natsNaming, type NatsNaming, type NatsSecurity } from '#libs/events';
import { SHARDS } from '#libs/log';
import { parseOverrides, type PriceOverrides } from '#libs/prices';
import { checkRules, splitRules } from '#libs/redaction';
import { Environment, type Variables } from './environment.js';
import { jwtSettings, type JwtSettings } from './jwt-settings.js';
import { StartupError } from './startup-error.js';

const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
const DAY = 86_400;
const YEAR = 365 * DAY;
const COUNTS = { min: 1, max: 1_000_000_000, whole: true };
const PORTS = { min: 0, max: 65_535, whole: true };
/** The Standard Webhooks schedule: 5 s, 5 min, 30 min, then 2, 5, 10, 14, 20 and 24 hours. */
const RETRY_SCHEDULE = [5, 300, 1_800, 7_200, 18_000, 36_000, 50_400, 72_000, 86_400];
/** Longer than that schedule, which lasts up to 83 hours with its jitter. */
const DISABLE_AFTER = 4 * DAY;

/** Durations are in seconds. docs/reference/settings.md describes each one. */
/** A class only so that Nest can inject it. */
export abstract class Settings {
  abstract host: string;
  abstract port: number;
  abstract opsPort: number | undefined;
  abstract natsUrl: string | undefined;
  abstract natsReplicas: number | undefined;
  abstract natsStreams: number | undefined;
  abstract natsSecurity: NatsSecurity;
  /** Its namespace also names the Postgres schema. */
  abstract naming: NatsNaming;
  /** The ids of a database or a log whose place this deployment's own may take. */
  abstract replaces: string[];
  abstract upgradeGrace: number;
  abstract syncInterval: number;
  abstract databaseUrl: string | undefined;
  abstract apiKeys: string[];
  abstract publishKeys: string[];
  abstract jwt: JwtSettings | undefined;
  abstract rateLimit: number;
  abstract failedSignInLimit: number;
  abstract connectionLimit: number;
  abstract stallTimeout: number;
  abstract encryptionKeys: string[];
  abstract corsOrigins: string[];
  abstract logLevel: (typeof LOG_LEVELS)[number];
  abstract heartbeatInterval: number;
  abstract maxRunDuration: number;
  abstract replayWindow: number;
  abstract historyRetention: number | undefined;
  abstract redact: string[];
  abstract prices: PriceOverrides;
  abstract logMaxBytes: number | undefined;
  abstract webhookRetrySchedule: number[];
  abstract webhookAllowCidrs: string[];
  abstract webhookProxy: string | undefined;
  abstract webhookDisableAfter: number;
  abstract webhookLogRetention: number;
}

/** Checks every variable that is set. What an app cannot do without, it demands with `required`. */
export function loadSettings(variables: Variables): Settings {
  const env = new Environment(variables);
  const apiKeys = secrets(env, 'RUNFEED_API_KEY') ?? [];
  return {
    host: env.text('HOST') ?? '127.0.0.1',
    port: env.number('PORT', PORTS) ?? 4280,
    opsPort: env.number('RUNFEED_OPS_PORT', PORTS),
    natsUrl: url(env, 'NATS_URL', ['nats', 'tls']),
    natsReplicas: env.number('RUNFEED_NATS_REPLICAS', { min: 1, max: 5, whole: true }),
    natsStreams: env.number('RUNFEED_NATS_STREAMS', { min: 1, max: SHARDS, whole: true }),
    natsSecurity: natsSecurity(env),
    naming: naming(variables),
    replaces: env.list('RUNFEED_REPLACES') ?? [],
    upgradeGrace: env.number('RUNFEED_UPGRADE_GRACE', { min: 0, max: YEAR }) ?? 600,
    syncInterval: env.number('RUNFEED_SYNC_INTERVAL', { min: 0, max: 3_600, whole: true }) ?? 1,
    databaseUrl: url(env, 'DATABASE_URL', ['postgres', 'postgresql']),
    apiKeys,
    publishKeys: publishKeys(env, apiKeys),
    jwt: jwtSettings(env),
    rateLimit: env.number('RUNFEED_RATE_LIMIT', COUNTS) ?? 200_000,
    failedSignInLimit: env.number('RUNFEED_FAILED_SIGN_IN_LIMIT', COUNTS) ?? 20,
    connectionLimit: env.number('RUNFEED_CONNECTION_LIMIT', COUNTS) ?? 100_000,
    stallTimeout: env.number('RUNFEED_STALL_TIMEOUT', { min: 1, max: DAY }) ?? 120,
    encryptionKeys: secrets(env, 'RUNFEED_ENCRYPTION_KEY') ?? apiKeys,
    corsOrigins: env.list('RUNFEED_CORS_ORIGINS') ?? ['*'],
    logLevel: env.choice('RUNFEED_LOG_LEVEL', LOG_LEVELS) ?? 'info',
    heartbeatInterval: env.number('RUNFEED_HEARTBEAT_INTERVAL', { min: 1, max: 300 }) ?? 15,
    maxRunDuration: env.number('RUNFEED_MAX_RUN_DURATION', { min: 1, max: 86_400 }) ?? 3_600,
    replayWindow: env.number('RUNFEED_REPLAY_WINDOW', { min: 1, max: YEAR }) ?? 3_600,
    historyRetention: env.number('RUNFEED_HISTORY_RETENTION', { min: 1, max: 100 * YEAR }),
    redact: redactionRules(env, 'RUNFEED_REDACT'),
    prices: prices(env, 'RUNFEED_PRICES'),
    logMaxBytes: env.number('RUNFEED_LOG_MAX_BYTES', { min: 2 ** 20, max: 2 ** 50, whole: true }),
    webhookRetrySchedule: env.numbers('RUNFEED_WEBHOOK_RETRY_SCHEDULE', { min: 0, max: YEAR }) ?? RETRY_SCHEDULE,
    webhookDisableAfter: env.number('RUNFEED_WEBHOOK_DISABLE_AFTER', { min: 1, max: YEAR }) ?? DISABLE_AFTER,
    webhookLogRetention: env.number('RUNFEED_WEBHOOK_LOG_RETENTION', { min: 1, max: YEAR }) ?? 7 * DAY,
    webhookAllowCidrs: cidrs(env, 'RUNFEED_WEBHOOK_ALLOW_CIDRS') ?? [],
    webhookProxy: proxyUrl(env, 'RUNFEED_WEBHOOK_PROXY'),
  };
}

export function required<T extends string | string[]>(name: string, value: T | undefined): T {
  if (value?.length) return value;
  throw new StartupError(`${name} must be set to run an app on its own. \`runfeed up\` needs no settings.`);
}

function naming(variables: Variables): NatsNaming {
  try {
    return natsNaming(variables);
  } catch (cause) {
    throw new StartupError(messageOf(cause), { cause });
  }
}

/** A list with commas, or a JSON array. */
function redactionRules(env: Environment, name: string): string[] {
  const text = env.text(name) ?? '';
  try {
    if (!/^\[\s*("|\]$)/.test(text)) return checkRules(splitRules(text));
    const rules = JSON.parse(text) as unknown[];
    if (rules.every((rule) => typeof rule === 'string')) return checkRules(rules);
    throw new Error('Each rule must be a string.');
  } catch (cause) {
    throw new StartupError(`${name} is not valid. ${messageOf(cause)}`, { cause });
  }
}

function prices(env: Environment, name: string): PriceOverrides {
  try {
    return parseOverrides(env.text(name) ?? '{}');
  } catch (cause) {
    throw new StartupError(`${name} is not valid. ${messageOf(cause)}`, { cause });
  }
}

function natsSecurity(env: Environment): NatsSecurity {
  return {
    user: env.text('RUNFEED_NATS_USER'),
    password: env.text('RUNFEED_NATS_PASSWORD'),
    token: env.text('RUNFEED_NATS_TOKEN'),
    nkey: env.text('RUNFEED_NATS_NKEY'),
    credsFile: env.text('RUNFEED_NATS_CREDS_FILE'),
    caFile: env.text('RUNFEED_NATS_CA_FILE'),
    certFile: env.text('RUNFEED_NATS_CERT_FILE'),
    keyFile: env.text('RUNFEED_NATS_KEY_FILE'),
  };
}

// The three below never echo the value: it holds credentials.

function url(env: Environment, name: string, schemes: string[]): string | undefined {
  const text = env.text(name);
  if (text === undefined || schemes.some((scheme) => text.startsWith(`${scheme}://`))) return text;
  throw new StartupError(`${name} must be a URL that starts with ${schemes.map((s) => `${s}://`).join(' or ')}.`);
}

function proxyUrl(env: Environment, name: string): string | undefined {
  const text = url(env, name, ['http', 'https']);
  if (text === undefined || URL.canParse(text)) return text;
  throw new StartupError(
    `${name} must be a URL such as http://user:password@proxy:3128, with the password percent-encoded.`,
  );
}

function secrets(env: Environment, name: string): string[] | undefined {
  const keys = env.list(name);
  if (!keys || keys.every((key) => /^[\x21-\x7e]+$/.test(key))) return keys;
  throw new StartupError(`${name} must be one or more comma-separated keys of printable ASCII without spaces.`);
}

function publishKeys(env: Environment, apiKeys: string[]): string[] {
  const keys = secrets(env, 'RUNFEED_PUBLISH_KEY') ?? [];
  if (!keys.some((key) => apiKeys.includes(key))) return keys;
  throw new StartupError('RUNFEED_PUBLISH_KEY must not repeat a key of RUNFEED_API_KEY, which may do everything.');
}

function cidrs(env: Environment, name: string): string[] | undefined {
  const ranges = env.list(name);
  if (ranges?.length === 1 && ranges[0] === 'none') return [];
  if (ranges?.some((range) => !ipaddr.isValidCIDR(range))) {
    env.refuse(name, '"none" or a comma-separated list of CIDR ranges such as 10.0.0.0/8,::1/128');
  }
  return ranges;
}
