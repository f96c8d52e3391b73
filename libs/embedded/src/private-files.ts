// This module reads and writes files that hold secrets.
import { randomBytes } from 'node:crypto';
import { readFileSync, renameSync, writeFileSync } from 'node:fs';

export function readIfPresent(file: string): string | undefined {
  try {
    return readFileSync(file, 'utf8');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

/** Only the owner can read the file, and a crash leaves either the old content or the new. */
export function writePrivateFile(file: string, content: string): void {
  const draft = `${file}.${process.pid}.tmp`;
  writeFileSync(draft, content, { mode: 0o600, flush: true });
  renameSync(draft, file);
}

/** The secret kept in `file`, generated on first use. */
export function keptSecret(file: string, prefix = ''): string {
  const kept = readIfPresent(file)?.trim();
  if (kept) return kept;
  const secret = prefix + randomBytes(24).toString('hex');
  writePrivateFile(file, `${secret}\n`);
  return secret;
}
