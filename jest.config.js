export default {
  testMatch: ['<rootDir>/{apps,libs,test}/**/*.spec.ts'],
  globalSetup: '<rootDir>/test/support/global-setup.js',
  globalTeardown: '<rootDir>/test/support/global-teardown.js',
  testEnvironment: '<rootDir>/test/support/leak-check-environment.js',
  modulePathIgnorePatterns: ['<rootDir>/dist/'],
  extensionsToTreatAsEsm: ['.ts'],
  moduleNameMapper: {
    '^#keep-alive-program$': '<rootDir>/libs/emitter/src/channel/keep-alive-program.ts',
    '^#nats-transport$': '<rootDir>/libs/emitter/src/transports/nats.ts',
    '^#libs/(.*)$': '<rootDir>/libs/$1/src/index.ts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  transform: {
    'keep-alive-program\\.ts$': '<rootDir>/scripts/pack/program-text.js',
    '\\.ts$': [
      '@swc/jest',
      {
        jsc: {
          target: 'es2022',
          parser: { syntax: 'typescript', decorators: true },
          transform: { legacyDecorator: true, decoratorMetadata: true },
        },
      },
    ],
  },
  // Only a ceiling for a hung test: tests wait on conditions and assert nothing about time.
  testTimeout: 120_000,
  // More than a small machine has cores, because most files spend much of their time waiting on servers and timers.
  maxWorkers: 4,
  // On busy cores a worker needs more than the default half second to exit. The test environment is what finds leaks.
  workerGracefulExitTimeout: 10_000,
};
