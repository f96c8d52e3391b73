import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { transformSync, type Options } from '@swc/core';
import { ROOT } from './processes.js';

const OPTIONS: Options = {
  jsc: {
    target: 'es2022',
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true },
  },
};

/** Compiles a release's server from Git into `folder`, against this clone's packages, and gives the path of its CLI. */
export function buildRelease(commit: string, folder: string): string {
  if (spawnSync('git', ['cat-file', '-e', commit], { cwd: ROOT }).status !== 0)
    throw new Error(`This test runs the release ${commit}, which this clone lacks. Run "git fetch --unshallow".`);
  const archive = ['archive', commit, 'apps', 'libs', 'package.json'];
  mkdirSync(folder, { recursive: true });
  execFileSync('tar', ['-x', '-C', folder], { input: execFileSync('git', archive, { cwd: ROOT, maxBuffer: 2 ** 26 }) });
  for (const file of readdirSync(folder, { recursive: true, encoding: 'utf8' })) {
    if (!file.endsWith('.ts') || /\.(spec|d)\.ts$|^apps.console/.test(file)) continue;
    const target = join(folder, 'dist', file.replace(/ts$/, 'js'));
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, transformSync(readFileSync(join(folder, file), 'utf8'), OPTIONS).code);
  }
  // Besides the packages, what only a full build makes.
  for (const path of ['dist/browser', 'dist/libs/emitter/keep-alive-program-text.js', 'node_modules'])
    symlinkSync(join(ROOT, path), join(folder, path));
  return join(folder, 'dist/apps/cli/src/main.js');
}
