// This module makes `pg` treat TLS settings and certificates as psql does.
import pg from 'pg';
import { RunfeedError } from '#libs/events';

const SSL_MODES = ['disable', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'];

/** Gives `sslmode` the meaning it has for psql. Left alone, `pg` takes `require` for `verify-full` and prints a warning. */
export function withLibpqModes(url: string): string {
  const query = new URLSearchParams(url.split('?')[1]);
  const mode = query.get('sslmode');
  if (mode === null) return url;
  if (!SSL_MODES.includes(mode))
    throw new RunfeedError('invalid_request', `The sslmode in DATABASE_URL must be one of ${SSL_MODES.join(', ')}.`);
  return mode === 'no-verify' || query.has('uselibpqcompat') ? url : `${url}&uselibpqcompat=true`;
}

/** `pg` does not tell Node which IP address it dialled, and Node then looks for "localhost" in the certificate. */
export class HostCheckingClient extends pg.Client {
  constructor(config?: pg.ClientConfig) {
    super(config);
    if (typeof this.ssl === 'object') Object.assign(this.ssl, { host: this.host });
  }
}

export function remedyFor(error: unknown): string {
  const untrusted = /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/.test((error as NodeJS.ErrnoException).code ?? '');
  return untrusted ? '; give the CA that signed it as sslrootcert in DATABASE_URL' : '';
}
