import { createHmac } from 'node:crypto';
import { hmacSha256 } from './hmac.js';

test("equals Node's HMAC, for keys and messages on both sides of a block's end", () => {
  for (const key of ['', 'clé', 'k'.repeat(64), 'k'.repeat(65)])
    for (const message of [...Array.from({ length: 130 }, (_, length) => 'm'.repeat(length)), '😀é'.repeat(9000)])
      expect(hmacSha256(key, message)).toBe(createHmac('sha256', key).update(message).digest('hex'));
});
