// This module encrypts and decrypts webhook secrets for storage.
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';

export const SECRET_PREFIX = 'whsec_';
const CIPHER = 'aes-256-gcm';
const NONCE = 12;
const TAG = 16;

/** Encrypts with the first key and decrypts with any. A sealed secret opens only for the endpoint it was sealed for. */
export class SecretBox {
  private readonly keys: Buffer[];

  constructor(keys: string[]) {
    this.keys = keys.map((key) => Buffer.from(hkdfSync('sha256', key, '', 'runfeed webhook secrets', 32)));
  }

  seal(secret: string, endpointId: string): Buffer {
    const nonce = randomBytes(NONCE);
    const cipher = createCipheriv(CIPHER, this.keys[0]!, nonce).setAAD(Buffer.from(endpointId));
    return Buffer.concat([nonce, cipher.update(secret), cipher.final(), cipher.getAuthTag()]);
  }

  open(sealed: Buffer, endpointId: string): string {
    for (const key of this.keys) {
      try {
        const decipher = createDecipheriv(CIPHER, key, sealed.subarray(0, NONCE), { authTagLength: TAG });
        decipher.setAAD(Buffer.from(endpointId)).setAuthTag(sealed.subarray(-TAG));
        return Buffer.concat([decipher.update(sealed.subarray(NONCE, -TAG)), decipher.final()]).toString();
      } catch {
        // It was sealed under another key.
      }
    }
    throw new Error(
      `No key opens the secret of ${endpointId}. Add the key it was created under to RUNFEED_ENCRYPTION_KEY.`,
    );
  }
}
