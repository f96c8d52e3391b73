import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

const APPS = ['sse', 'persister', 'webhook-dispatcher', 'cli'];

const nats = { regex: '^nats$', message: 'Only libs/log knows NATS.' };
const pg = { regex: '^(pg|node-pg-migrate)$', message: 'Only libs/store knows Postgres.' };
const apps = { regex: `^\\.\\./(.*/)?(${APPS.join('|')})/src/`, message: 'Only the cli imports apps.' };
const libInternals = {
  regex: '^\\.\\./(.*/)?(?!(' + APPS.join('|') + ')/)[^/]+/src/',
  message: 'Import a lib as #libs/<name>.',
};
const server = {
  regex: '^(@nestjs/|#libs/(store|reader|runtime|embedded)$)',
  message: 'Agents load this: no Nest, no pg.',
};
const impure = { regex: '^(?!\\.|#libs/(events|formats)$)', message: 'This lib runs in browsers.' };
const beyondClient = { regex: '^(?!\\.|preact|#libs/client$)', message: 'The console stands on the client alone.' };

const forbid = (files, ...patterns) => ({
  files,
  ignores: ['**/*.spec.ts'],
  rules: { 'no-restricted-imports': ['error', { patterns: [libInternals, ...patterns] }] },
});

export default ts.config(
  { ignores: ['dist', '.runfeed'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }] },
  },
  {
    files: ['{apps,libs}/**/*.{ts,tsx}'],
    ignores: ['**/*.spec.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
    },
  },
  forbid(['{apps,libs}/**/*.ts'], apps, nats, pg),
  forbid(['apps/cli/**/*.ts'], nats, pg),
  forbid(['libs/store/**/*.ts'], apps, nats),
  forbid(['libs/log/**/*.ts'], apps, pg, server),
  forbid(['libs/emitter/**/*.ts'], apps, nats, pg, server),
  forbid(['apps/console/**/*.{ts,tsx}'], apps, beyondClient),
  forbid(['libs/{events,formats,client}/**/*.ts'], apps, impure),
);
