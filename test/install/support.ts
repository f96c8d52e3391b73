import { execFileSync, type SpawnOptionsWithoutStdio } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, TestProcess } from '../support/processes.js';

export const INSTALL_TIMEOUT_MS = 400_000;

/** Starts a command as from a new terminal: without what the npm that runs these checks put in the environment. */
export function start(command: string, options: SpawnOptionsWithoutStdio) {
  const fromNpm = Object.keys(process.env).filter((name) => /^(npm_|INIT_CWD$|NODE_ENV$)/.test(name));
  const PATH = process.env.PATH!.split(':').filter((folder) => !folder.includes('node_modules'));
  const env = { ...Object.fromEntries(fromNpm.map((name) => [name, undefined])), PATH: PATH.join(':'), ...options.env };
  return new TestProcess('/bin/sh', ['-c', `exec ${command}`], { ...options, env });
}

export async function run(command: string, options: SpawnOptionsWithoutStdio) {
  const child = start(command, options);
  child.stdin.end();
  const { code, stdout } = await child.exited;
  if (code !== 0) throw new Error(`${command} exited with ${code}:\n${child.output}`);
  return stdout;
}

/** Copies what a clone would hold, with changes not yet committed. */
export function copySources(target: string) {
  const listing = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: ROOT });
  for (const file of String(listing).split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(target, file));
  }
}
