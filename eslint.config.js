import { fileURLToPath } from 'node:url';
import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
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
const beyondClient = {
  regex: '^(#(?!libs/(client|events)$)|node:)',
  message: 'The console runs in browsers, on the client and libs/events.',
};
const unpublished = { regex: '^(#|\\.\\./)', message: 'An example imports only what an app of a user can.' };

const forbid = (files, ...patterns) => ({
  files,
  ignores: ['**/*.spec.ts'],
  rules: { 'no-restricted-imports': ['error', { patterns: [libInternals, ...patterns] }] },
});

/** The folders of apps/sse/src. Each may import only those before it. */
const SSE_FOLDERS = [
  ...['api-docs', 'credentials', 'limits', 'http', 'access', 'tenants'],
  ...['webhooks', 'channel', 'stream', 'runs', 'publish', 'chats', 'sessions'],
  ...['feedback', 'stats', 'console', 'openapi'],
];
const sseZones = SSE_FOLDERS.map((folder, index) => ({
  target: `apps/sse/src/${folder}`,
  from: 'apps/sse/src',
  except: SSE_FOLDERS.slice(0, index + 1),
  message: 'A folder imports only those before it in SSE_FOLDERS (eslint.config.js).',
}));

const nodeResolver = createNodeResolver({ extensionAlias: { '.js': ['.ts', '.tsx', '.js'] } });

/** package.json sends `#libs/<name>` to dist. A cycle between libs shows only if it is followed to the source. */
const sourceResolver = {
  interfaceVersion: 3,
  name: 'source',
  resolve(specifier, importer) {
    const lib = /^#libs\/(.+)$/.exec(specifier)?.[1];
    if (lib) return { found: true, path: fileURLToPath(new URL(`libs/${lib}/src/index.ts`, import.meta.url)) };
    return nodeResolver.resolve(specifier, importer);
  },
};

export default ts.config(
  { ignores: ['dist', 'release', 'tmp', '.runfeed', '**/.venv'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }] },
  },
  {
    files: ['{apps,libs,examples/chat}/**/*.{ts,tsx}'],
    ignores: ['**/*.spec.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
    },
  },
  {
    // Nothing imports a test, so none is part of a cycle.
    ignores: ['**/*.{spec,check,slow}.ts'],
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts', '.tsx', '.js'],
      'import-x/ignore': ['node_modules'],
      'import-x/resolver-next': [sourceResolver],
    },
    rules: { 'import-x/no-cycle': ['error', { includeTypes: true, ignoreExternal: true }] },
  },
  {
    files: ['apps/sse/src/**/*.ts'],
    ignores: ['**/*.spec.ts'],
    rules: { 'import-x/no-restricted-paths': ['error', { basePath: import.meta.dirname, zones: sseZones }] },
  },
  forbid(['{apps,libs}/**/*.ts'], apps, nats, pg),
  forbid(['apps/cli/**/*.ts'], nats, pg),
  forbid(['libs/store/**/*.ts'], apps, nats),
  forbid(['libs/log/**/*.ts'], apps, pg, server),
  forbid(['libs/{emitter,copilotkit}/**/*.ts'], apps, nats, pg, server),
  forbid(['apps/console/**/*.{ts,tsx}'], apps, beyondClient),
  forbid(['libs/{events,formats,client}/**/*.ts'], apps, impure),
  forbid(['libs/client/src/react.ts'], apps, { ...impure, regex: '^(?!\\.|react$)' }),
  forbid(['examples/chat/**/*.{ts,tsx}'], unpublished),
);
