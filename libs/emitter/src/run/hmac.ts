// This module computes HMAC-SHA-256 (RFC 2104, FIPS 180-4). Web Crypto is async, while an event is queued by the call
// that emits it, and a worker may have no node:crypto.

const BLOCK = 64;
const PRIMES: number[] = [];
for (let n = 2; PRIMES.length < 64; n++) if (PRIMES.every((prime) => n % prime)) PRIMES.push(n);

const fractionBits = (root: number): number => ((root % 1) * 2 ** 32) | 0;
const INITIAL = PRIMES.slice(0, 8).map(Math.sqrt).map(fractionBits);
const ROUNDS = PRIMES.map(Math.cbrt).map(fractionBits);
const rotate = (word: number, by: number): number => (word >>> by) | (word << (32 - by));

/** In hexadecimal. */
export function hmacSha256(key: string, message: string): string {
  const encoder = new TextEncoder();
  const given = encoder.encode(key);
  const secret = given.length > BLOCK ? sha256(given) : given;
  const keyed = (pad: number, bytes: Uint8Array): Uint8Array => {
    const input = new Uint8Array(BLOCK + bytes.length);
    for (let at = 0; at < BLOCK; at++) input[at] = (secret[at] ?? 0) ^ pad;
    input.set(bytes, BLOCK);
    return sha256(input);
  };
  const digest = keyed(0x5c, keyed(0x36, encoder.encode(message)));
  return Array.from(digest, (byte) => byte.toString(16).padStart(2, '0')).join('');
}

function sha256(bytes: Uint8Array): Uint8Array {
  const padded = new Uint8Array(Math.ceil((bytes.length + 9) / BLOCK) * BLOCK);
  const view = new DataView(padded.buffer);
  padded.set(bytes);
  padded[bytes.length] = 0x80;
  view.setBigUint64(padded.length - 8, BigInt(bytes.length * 8));
  const words = new Int32Array(64);
  let hash = INITIAL;
  for (let start = 0; start < padded.length; start += BLOCK) {
    let [a = 0, b = 0, c = 0, d = 0, e = 0, f = 0, g = 0, h = 0] = hash;
    for (let t = 0; t < 64; t++) {
      if (t < 16) words[t] = view.getInt32(start + t * 4);
      else {
        const [x, y] = [words[t - 15]!, words[t - 2]!];
        const mixed = (rotate(x, 7) ^ rotate(x, 18) ^ (x >>> 3)) + (rotate(y, 17) ^ rotate(y, 19) ^ (y >>> 10));
        words[t] = words[t - 16]! + words[t - 7]! + mixed;
      }
      const t1 = h + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) + ((e & f) ^ (~e & g)) + ROUNDS[t]! + words[t]!;
      const t2 = (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) + ((a & b) ^ (a & c) ^ (b & c));
      [h, g, f, e, d, c, b, a] = [g, f, e, (d + t1) | 0, c, b, a, (t1 + t2) | 0];
    }
    const added = [a, b, c, d, e, f, g, h];
    hash = hash.map((word, at) => (word + added[at]!) | 0);
  }
  hash.forEach((word, at) => view.setInt32(at * 4, word));
  return padded.subarray(0, 32);
}
