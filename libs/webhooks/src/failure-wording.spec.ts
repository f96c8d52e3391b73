import { refusal } from './address-guard.js';
import { errorForTenant } from './tenant-error.js';

test.each([
  ['HTTP 503', 'HTTP 503'],
  [refusal('db.internal (10.0.0.5)'), 'the host has no public address'],
  ['getaddrinfo ENOTFOUND none.internal', 'the host has no public address'],
  ['the proxy opened no tunnel: connect ECONNREFUSED 10.0.0.9:3128', 'the connection failed'],
  ['connect EHOSTUNREACH 10.0.0.5:443 - Local (10.0.0.2:5123)', 'the connection failed'],
])('a tenant is told of %s as: %s', (error, told) => expect(errorForTenant(error)).toBe(told));
