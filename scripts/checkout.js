// Brings a clone up to date. It runs before anything is installed, so it imports only Node.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
const STAMP = join(ROOT, 'dist', '.sources');
const COMPILER = join(ROOT, 'node_modules/@nestjs/cli/bin/nest.js');

/** Installs and builds, each only if it is out of date. */
export function ensureReady({ dev = false } = {}) {
  const built = isBuilt();
  ensureInstalled('.', { dev: dev || !built });
  if (!built) build();
}

export function ensureInstalled(folder, { dev }) {
  if (isInstalled(folder, { dev })) return;
  console.error('Installing dependencies…');
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'], folder);
}

export function canBuild() {
  return existsSync(COMPILER);
}

export function isBuilt() {
  return existsSync(STAMP) && readFileSync(STAMP, 'utf8') === sourcesHash();
}

export function build() {
  console.error('Building…');
  const hash = sourcesHash();
  rmSync(join(ROOT, 'dist'), { recursive: true, force: true });
  run(process.execPath, [COMPILER, 'build']);
  run(process.execPath, ['scripts/bundle.js']);
  writeFileSync(STAMP, hash);
}

function isInstalled(folder, { dev }) {
  return Object.entries(readJson(join(folder, 'package-lock.json')).packages)
    .filter(([path, entry]) => path && !entry.optional && !entry.devOptional && (dev || !entry.dev))
    .every(([path, entry]) => readJson(join(folder, path, 'package.json'))?.version === entry.version);
}

function sourcesHash() {
  const sources = ['apps', 'libs']
    .flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true }).map((file) => join(folder, file)))
    .filter((file) => /(?<!\.spec)\.(tsx?|css|html|svg)$/.test(file));
  const hash = createHash('sha256');
  for (const file of [
    'package-lock.json',
    'tsconfig.json',
    'nest-cli.json',
    'scripts/bundle.js',
    'scripts/pack/program-text.js',
    ...sources.sort(),
  ]) {
    hash.update(`${file}\0`).update(readFileSync(join(ROOT, file)));
  }
  return hash.digest('hex');
}

function readJson(file) {
  return existsSync(join(ROOT, file)) ? JSON.parse(readFileSync(join(ROOT, file), 'utf8')) : undefined;
}

/** Output goes to stderr: stdout belongs to whatever asked for the build, such as `npm pack --json`. */
export function run(command, args, folder = '.') {
  const { status, error } = spawnSync(command, args, { cwd: join(ROOT, folder), stdio: ['ignore', 2, 2] });
  if (error) console.error(`Cannot run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}
