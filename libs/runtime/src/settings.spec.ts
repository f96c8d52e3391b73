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
