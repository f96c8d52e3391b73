import fc from 'fast-check';
import { loadSettings } from './settings.js';

test.each([
  ['PORT', 'http', /PORT must be a whole number from 0 to 65535; it is "http"/],
  ['RUNFEED_HEARTBEAT_INTERVAL', '0', /RUNFEED_HEARTBEAT_INTERVAL must be a number from 1 to 300/],
  ['RUNFEED_MAX_RUN_DURATION', '86401', /RUNFEED_MAX_RUN_DURATION must be a number from 1 to 86400/],
  ['RUNFEED_WEBHOOK_RETRY_SCHEDULE', '5,soon', /RUNFEED_WEBHOOK_RETRY_SCHEDULE must be a comma-separated list/],
  ['RUNFEED_WEBHOOK_ALLOW_CIDRS', '10.0.0.0/33', /RUNFEED_WEBHOOK_ALLOW_CIDRS must be .*CIDR/],
  [
    'DATABASE_URL',
    'mysql://me:secret@db',
    /^DATABASE_URL must be a URL that starts with postgres:\/\/ or postgresql:\/\/\.$/,
  ],
])('%s=%s is refused with the allowed values', (name, value, message) => {
  expect(() => loadSettings({ [name]: value })).toThrow(message);
});

test('a blank variable is unset, and fractions of a second are allowed', () => {
  expect(loadSettings({ PORT: ' ', RUNFEED_WEBHOOK_RETRY_SCHEDULE: '0.1, .5' })).toMatchObject({
    port: 4280,
    heartbeatInterval: 15,
    webhookRetrySchedule: [0.1, 0.5],
  });
});

test('a number is read exactly, or refused by name', () => {
  const texts = fc.oneof(fc.integer({ min: -9, max: 400 }).map(String), fc.double().map(String), fc.string());
  const property = fc.property(texts, (text) => {
    const load = () => loadSettings({ RUNFEED_HEARTBEAT_INTERVAL: ` ${text}\r` }).heartbeatInterval;
    const valid = /^[\d.]*\d$/.test(text.trim()) && Number(text) >= 1 && Number(text) <= 300;
    if (text.trim() === '') expect(load()).toBe(15);
    else if (valid) expect(load()).toBe(Number(text));
    else expect(load).toThrow(/^RUNFEED_HEARTBEAT_INTERVAL must be/);
  });
  fc.assert(property, { seed: 20260115, numRuns: 500 });
});

test('keys are read whatever the spacing, and none is both full and publish-only', () => {
  const lists = fc.array(fc.stringMatching(/^[!-+\--~]+$/), { minLength: 1 });
  const property = fc.property(lists, fc.constantFrom(',', ', ', ' ,,'), (keys, comma) => {
    const RUNFEED_PUBLISH_KEY = keys.join(comma);
    expect(loadSettings({ RUNFEED_PUBLISH_KEY }).publishKeys).toEqual(keys);
    expect(() => loadSettings({ RUNFEED_PUBLISH_KEY, RUNFEED_API_KEY: keys[0] })).toThrow(/must not repeat/);
  });
  fc.assert(property, { seed: 20260115 });
});
