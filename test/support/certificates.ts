import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

export interface Certificate {
  cert: string;
  key: string;
}

/** Makes a certificate and its key with openssl: a CA, or with `leaf` one that a CA has signed. */
export function makeCertificate(directory: string, name: string, leaf?: { ca: Certificate; names: string }) {
  const [cert, key] = [join(directory, `${name}.crt`), join(directory, `${name}.key`)];
  const args = 'req -x509 -days 1 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256'.split(' ');
  args.push('-subj', `/CN=${name}`, '-out', cert, '-keyout', key);
  if (leaf) {
    args.push('-CA', leaf.ca.cert, '-CAkey', leaf.ca.key);
    args.push('-addext', `subjectAltName=${leaf.names}`, '-addext', 'basicConstraints=CA:FALSE');
  }
  execFileSync('openssl', args, { stdio: 'pipe' });
  return { cert, key };
}
