// This module turns a NATS URL and credentials into the client's options, and explains a failure to connect.
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { checkServerIdentity, createSecureContext, type PeerCertificate } from 'node:tls';
import { credsAuthenticator, ErrorCode, nkeyAuthenticator, type ConnectionOptions } from 'nats';
import { messageOf, RunfeedError, type NatsNaming, type NatsSecurity } from '#libs/events';

export interface BrokerOptions extends NatsSecurity, NatsNaming {
  /** `nats://user:password@host:port`, `nats://token@host` or `tls://…`; several servers separated by commas. */
  url: string;
}

/** Refuses what cannot work before anything is sent. No message repeats a secret. */
export function connectionOptions(options: BrokerOptions): ConnectionOptions & { servers: string[] } {
  const urls = options.url.split(',').map((text) => {
    if (URL.canParse(text.trim()) && new URL(text.trim()).host) return new URL(text.trim());
    return refuse('The NATS URL must look like nats://user:password@host:4222.');
  });
  return { ...credentials(options, urls), ...encryption(options, urls), servers: urls.map((url) => url.host) };
}

function credentials({ user, password, token, nkey, credsFile }: NatsSecurity, urls: URL[]): ConnectionOptions {
  const inUrl = urls.find((url) => url.username);
  if ([inUrl, user, token, nkey, credsFile].filter(Boolean).length > 1) {
    refuse('Give NATS only one of: credentials in the URL, a user and password, a token, an NKey, a creds file.');
  }
  if (!user !== !password) refuse('A NATS user and password must be given together.');
  if (inUrl) {
    const [name, pass] = [decodeURIComponent(inUrl.username), decodeURIComponent(inUrl.password)];
    return pass ? { user: name, pass } : { token: name };
  }
  if (nkey) {
    const authenticator = nkeyAuthenticator(Buffer.from(nkey));
    check('The NATS NKey must be a seed that starts with SU', () => authenticator('nonce'));
    return { authenticator };
  }
  if (credsFile) {
    const authenticator = credsAuthenticator(() => read('creds', credsFile));
    check(`The NATS creds file ${credsFile} must hold a user JWT and a seed`, () => authenticator('nonce'));
    return { authenticator };
  }
  return user ? { user, pass: password } : token ? { token } : {};
}

function encryption({ caFile, certFile, keyFile }: NatsSecurity, urls: URL[]): ConnectionOptions {
  if (!certFile !== !keyFile) refuse('A NATS client certificate and its key must be given together.');
  if (caFile) check(`The NATS CA file ${caFile} must be in PEM`, () => new X509Certificate(read('CA', caFile)));
  if (certFile && keyFile) {
    check(`The NATS certificate ${certFile} and key ${keyFile} must be a pair in PEM`, () =>
      createSecureContext({ cert: read('certificate', certFile), key: read('key', keyFile) }),
    );
  }
  if (!caFile && !certFile && !urls.some((url) => url.protocol === 'tls:')) return {};
  const tls = { caFile, certFile, keyFile, checkServerIdentity: identityCheck(urls) };
  return { tls };
}

/** The client does not tell Node which IP address it dialled, and Node then looks for "localhost" in the certificate. */
function identityCheck(urls: URL[]): typeof checkServerIdentity {
  const hosts = urls.map(({ hostname }) => hostname.replace(/^\[|\]$/g, ''));
  const unnamed = hosts.filter((host) => isIP(host) || host === 'localhost');
  return (name: string, certificate: PeerCertificate) => {
    const candidates = name !== 'localhost' ? [name] : unnamed.length > 0 ? unnamed : hosts;
    const errors = candidates.map((host) => checkServerIdentity(host, certificate));
    return errors.every(Boolean) ? errors[0] : undefined;
  };
}

function read(what: string, file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    return refuse(`Cannot read the NATS ${what} file: ${messageOf(error)}.`);
  }
}

function check(rule: string, trial: () => unknown): void {
  try {
    trial();
  } catch (error) {
    if (error instanceof RunfeedError) throw error;
    refuse(`${rule}.`);
  }
}

function refuse(message: string): never {
  throw new RunfeedError('invalid_request', message);
}

/** Why a connection failed, with the remedy where the client's own words do not point to one. */
export function explainFailure(error: unknown, { tls }: ConnectionOptions): string {
  const { code = '', message } = error as NodeJS.ErrnoException;
  if (code === ErrorCode.ServerOptionNotAvailable) return 'the server does not offer TLS';
  // Under TLS 1.3 a client certificate is refused after the handshake, which the client sees only as silence.
  if (code === ErrorCode.Timeout && tls) return 'no answer; the server may need a client certificate that it trusts';
  if (/SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/.test(code))
    return `${message}; give the CA that signed it as RUNFEED_NATS_CA_FILE, or as nats.caFile to connect()`;
  return messageOf(error).trim();
}
