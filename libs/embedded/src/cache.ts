// This module chooses the folder in which server binaries are cached.
import { accessSync, constants, existsSync, mkdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { StartupError } from '#libs/runtime';

/** Beside the installation where that is writable, so that removing Runfeed removes it too; else the user's cache. */
export function cacheDirectories(): string[] {
  let root = dirname(fileURLToPath(import.meta.url));
  while (!existsSync(join(root, 'package.json')) && root !== dirname(root)) root = dirname(root);
  return [
    join(root, 'node_modules', '.cache', 'runfeed'),
    join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'runfeed'),
  ];
}

export function firstWritable(directories: string[]): string {
  for (const directory of directories) {
    try {
      mkdirSync(directory, { recursive: true });
      accessSync(directory, constants.W_OK);
      return directory;
    } catch {
      continue;
    }
  }
  throw new StartupError(`Cannot write to ${directories.join(' or ')}, where Runfeed keeps server binaries.`);
}
