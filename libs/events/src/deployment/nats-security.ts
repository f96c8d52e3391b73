// This module defines the credentials for NATS. It is not in libs/log, because the emitter's public types name it and
// must compile without Node's types.

/** How to prove who we are to NATS, and whom to trust. A password or token may also come in the URL. */
export interface NatsSecurity {
  user?: string;
  password?: string;
  token?: string;
  /** An NKey seed, `SU…`. */
  nkey?: string;
  /** The path of a `.creds` file. It is read again at each reconnect, so it can be renewed in place. */
  credsFile?: string;
  /** Paths of PEM files, also read at each reconnect. Any of them makes TLS a requirement. */
  caFile?: string;
  certFile?: string;
  keyFile?: string;
}
