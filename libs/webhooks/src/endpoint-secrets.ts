// This module creates, rotates and opens an endpoint's signing secrets and headers.
import { randomBytes } from 'node:crypto';
import { SecretBox, SECRET_PREFIX } from './secrets.js';

const MOST_RETIRING = 4;

/** Everything about an endpoint that is stored encrypted. Headers are among it, since they often hold a credential. */
export interface EndpointSecrets {
  secret: string;
  /** Earlier secrets, each with the Unix milliseconds at which it stops signing. */
  retiring: [secret: string, until: number][];
  headers: Record<string, string>;
}

export class SecretVault {
  private readonly box: SecretBox;
  private readonly current: SecretBox;

  constructor(keys: string[]) {
    this.box = new SecretBox(keys);
    this.current = new SecretBox(keys.slice(0, 1));
  }

  seal(id: string, secrets: EndpointSecrets): Buffer {
    return this.box.seal(JSON.stringify(secrets), id);
  }

  open({ id, sealed }: Sealed): EndpointSecrets {
    return JSON.parse(this.box.open(sealed, id)) as EndpointSecrets;
  }

  /** Nothing if its key is gone. */
  tryOpen(endpoint: Sealed): EndpointSecrets | undefined {
    return opens(this.box, endpoint) ? this.open(endpoint) : undefined;
  }

  /** Whether it opens only with a key other than the first. */
  isStale(endpoint: Sealed): boolean {
    return !opens(this.current, endpoint) && opens(this.box, endpoint);
  }
}

interface Sealed {
  id: string;
  sealed: Buffer;
}

export function newSecret(): string {
  return SECRET_PREFIX + randomBytes(32).toString('base64');
}

export function rotated(
  before: EndpointSecrets | undefined,
  secret: string,
  until: number,
  now: number,
): EndpointSecrets {
  const retiring = before ? [[before.secret, until] as [string, number], ...stillSigning(before, now)] : [];
  // A short overlap is asked for after a leak, so it shortens the earlier ones too.
  const capped = retiring
    .filter(([old]) => old !== secret)
    .map(([old, end]): [string, number] => [old, Math.min(end, until)]);
  return { secret, retiring: capped.slice(0, MOST_RETIRING), headers: before?.headers ?? {} };
}

export function signingKeys(secrets: EndpointSecrets, now: number): Buffer[] {
  const all = [secrets.secret, ...stillSigning(secrets, now).map(([secret]) => secret)];
  return all.map((secret) => Buffer.from(secret.slice(SECRET_PREFIX.length), 'base64'));
}

function stillSigning({ retiring }: EndpointSecrets, now: number): EndpointSecrets['retiring'] {
  return retiring.filter(([, until]) => until > now);
}

function opens(box: SecretBox, { id, sealed }: Sealed): boolean {
  try {
    box.open(sealed, id);
    return true;
  } catch {
    return false;
  }
}
