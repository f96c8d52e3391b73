// This module makes `pg` treat TLS settings and certificates as psql does.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { rootCertificates } from 'node:tls';
import pg from 'pg';
import { RunfeedError } from '#libs/events';

const SSL_MODES = ['disable', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'];
/** Where Debian, Red Hat, SUSE, and Alpine or macOS keep their roots. Node 20 has no call that finds them. */
const ROOT_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
/** OpenSSL finds a certificate in a folder by the hash of its subject. */
const HASHED_NAME = /^[0-9a-f]{8}\.\d+$/;

interface TlsConfig extends pg.ClientConfig {
  roots?: string[];
}

/**
 * Gives `sslmode` and `sslrootcert` the meaning they have for psql. Left alone, `pg` takes `require` for `verify-full`
 * and prints a warning, and takes `system` for a file's name.
 */
export function libpqConfig(url: string): TlsConfig {
  const query = new URLSearchParams(url.split('?')[1]);
  const usesSystem = query.get('sslrootcert') === 'system';
  const mode = query.get('sslmode') ?? (usesSystem ? 'verify-full' : null);
  if (mode === null) return { connectionString: url };
  if (!SSL_MODES.includes(mode))
    throw new RunfeedError('invalid_request', `The sslmode in DATABASE_URL must be one of ${SSL_MODES.join(', ')}.`);
  // Anyone can get a certificate from a public CA, so only the name in it proves anything.
  if (usesSystem && mode !== 'verify-full')
    throw new RunfeedError('invalid_request', 'With sslrootcert=system in DATABASE_URL, sslmode must be verify-full.');
  if (usesSystem) query.delete('sslrootcert');
  query.set('sslmode', mode);
  if (mode !== 'no-verify' && !query.has('uselibpqcompat')) query.set('uselibpqcompat', 'true');
  return { connectionString: `${url.split('?')[0]}?${query.toString()}`, ...(usesSystem && { roots: systemRoots() }) };
}

/** Those that OpenSSL would trust, or Node's own on a system without any, and those added for Node. */
function systemRoots(): string[] {
  const { SSL_CERT_FILE, SSL_CERT_DIR = '', NODE_EXTRA_CA_CERTS } = process.env;
  const bundle = SSL_CERT_FILE || ROOT_BUNDLES.find(existsSync);
  const hashed = SSL_CERT_DIR.split(delimiter)
    .filter(existsSync)
    .flatMap((folder) => readdirSync(folder).flatMap((name) => (HASHED_NAME.test(name) ? join(folder, name) : [])));
  const files = [bundle ?? '', ...hashed, NODE_EXTRA_CA_CERTS ?? ''].filter(existsSync);
  return [...(bundle ? [] : rootCertificates), ...files.map((file) => readFileSync(file, 'utf8'))];
}

/** `pg` does not tell Node which IP address it dialled, and Node then looks for "localhost" in the certificate. */
export class HostCheckingClient extends pg.Client {
  constructor(config?: TlsConfig) {
    super(config);
    if (typeof this.ssl === 'object')
      Object.assign(this.ssl, { host: this.host }, config?.roots && { ca: config.roots });
  }
}

export function remedyFor(error: unknown): string {
  const untrusted = /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/.test((error as NodeJS.ErrnoException).code ?? '');
  return untrusted ? '; give the CA that signed it as sslrootcert in DATABASE_URL' : '';
}
