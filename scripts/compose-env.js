// Adds the secrets that docker-compose.yml needs to ./.env. Those already there are kept: the data depends on them.
import { randomBytes } from 'node:crypto';
import { appendFileSync, existsSync, readFileSync } from 'node:fs';

const SECRETS = ['RUNFEED_API_KEY', 'RUNFEED_ENCRYPTION_KEY', 'NATS_PASSWORD', 'POSTGRES_PASSWORD'];

const present = existsSync('.env') ? readFileSync('.env', 'utf8') : '';
const missing = SECRETS.filter((name) => !new RegExp(`^${name}=.`, 'm').test(present));
const lines = missing.map((name) => `${name}=${randomBytes(24).toString('hex')}\n`);
appendFileSync('.env', (/[^\n]$/.test(present) ? '\n' : '') + lines.join(''), { mode: 0o600 });
console.log(missing.length > 0 ? `Added ${missing.join(', ')} to .env.` : '.env already has every secret.');
