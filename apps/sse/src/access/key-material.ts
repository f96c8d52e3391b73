/** Makes a managed key, and the key pair for its tokens. */
import { createPrivateKey, createPublicKey, randomBytes, type KeyObject } from 'node:crypto';
import type { StoredKey } from '#libs/store';
import { derive, digest } from './secrets.js';

const KEY_SHAPE = /^rf_(key_[0-9a-f]{24})_[0-9a-f]{64}$/;
/** What precedes an Ed25519 seed in PKCS #8 (RFC 8410). */
const SEED_PREFIX = Buffer.from('302e020100300506032b657004220420', 'hex');

type Material = Pick<StoredKey, 'id' | 'hash' | 'token_salt' | 'token_public_key'>;

/** The key is random enough that a fast hash protects it. */
export function newKey(): { key: string; stored: Material } {
  const id = `key_${randomBytes(12).toString('hex')}`;
  const key = `rf_${id}_${randomBytes(32).toString('hex')}`;
  const token_salt = randomBytes(16).toString('base64url');
  const token_public_key = createPublicKey(signingKeyOf(key, token_salt)).export({ format: 'jwk' }).x!;
  return { key, stored: { id, hash: digest(key), token_salt, token_public_key } };
}

/** Nothing for a secret that cannot be a managed key. */
export function keyIdIn(secret: string): string | undefined {
  return KEY_SHAPE.exec(secret)?.[1];
}

/** The database lacks the key, and the key's holder lacks the salt, so neither can sign a token alone. */
export function signingKeyOf(key: string, salt: string): KeyObject {
  const seed = derive(key, `tokens with ${salt}`, 32);
  return createPrivateKey({ key: Buffer.concat([SEED_PREFIX, seed]), format: 'der', type: 'pkcs8' });
}

export function verifyingKeyOf({ token_public_key: x }: StoredKey): KeyObject {
  return createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' });
}
