// The checks of the docs read the folder, and not git's index, so that they also work in an unpacked archive.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { ROOT } from '../support/processes.js';

const NOT_OURS = /^(\.(?!ci$|github$|env\.example$).*|node_modules|dist|release|coverage|venv|__pycache__)$/;

export const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');

/** Gives the paths of the repository's files, from its root. */
export function ownFiles(folder = ''): string[] {
  return readdirSync(join(ROOT, folder), { withFileTypes: true })
    .filter(({ name }) => !NOT_OURS.test(name))
    .flatMap((entry) => {
      const path = posix.join(folder, entry.name);
      if (entry.isDirectory()) return ownFiles(path);
      return entry.isFile() ? [path] : [];
    });
}

export const markdownFiles = () => ownFiles().filter((path) => path.endsWith('.md'));
