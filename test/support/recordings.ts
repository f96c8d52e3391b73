import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './processes.js';

/** Model responses, one JSON event a line: our own sample, and those in the folder that RECORDINGS_DIR names. */
export function recordings() {
  const folders = [join(ROOT, 'test/fixtures/recordings'), process.env.RECORDINGS_DIR].filter(
    (folder) => !!folder,
  ) as string[];
  return folders.flatMap((folder) =>
    readdirSync(folder)
      .filter((name) => name.endsWith('.ndjson'))
      .map((name) => ({ name, lines: readFileSync(join(folder, name), 'utf8').split('\n').filter(Boolean) })),
  );
}
