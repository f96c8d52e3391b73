// The unit tests sit beside their code. They need no build, no NATS and no Postgres.
import config from './jest.config.js';

export default {
  ...config,
  testMatch: ['<rootDir>/{apps,libs}/**/*.spec.ts'],
  globalSetup: undefined,
  globalTeardown: undefined,
  // These never wait, so more workers than cores would gain nothing.
  maxWorkers: '100%',
};
