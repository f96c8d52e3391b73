import { newSecret } from './endpoint-secrets.js';
import { SecretBox } from './secrets.js';

test('the first key seals, any key opens, and only for the same endpoint', () => {
  const secret = newSecret();
  const sealed = new SecretBox(['old', 'older']).seal(secret, 'wh_1');
  expect(new SecretBox(['new', 'old']).open(sealed, 'wh_1')).toBe(secret);
  expect(() => new SecretBox(['older']).open(sealed, 'wh_1')).toThrow('RUNFEED_ENCRYPTION_KEY');
  expect(() => new SecretBox(['old']).open(sealed, 'wh_2')).toThrow('No key opens');
});
