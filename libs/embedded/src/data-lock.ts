// This module keeps two processes from using one data directory.
import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { StartupError } from '#libs/runtime';
import { writePrivateFile } from './private-files.js';
import { describeProcess, readProcessRecord } from './process-record.js';

/**
 * Creates the directory and claims it for this process; returns the release.
 * Each process writes its claim before it reads the others', so two that start together never both win.
 */
export function lockDataDirectory(directory: string): () => void {
  const claim = join(directory, `${process.pid}.lock`);
  const release = (): void => rmSync(claim, { force: true });
  try {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    writePrivateFile(claim, describeProcess(process.pid));
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    throw new StartupError(`Cannot write to ${directory} (${code}). Set RUNFEED_DATA_DIR to another folder.`, {
      cause,
    });
  }
  for (const name of readdirSync(directory)) {
    const file = join(directory, name);
    if (!/^\d+\.lock$/.test(name) || file === claim) continue;
    const holder = readProcessRecord(file);
    if (holder?.isRunning()) {
      release();
      throw new StartupError(
        `Runfeed is already running on ${directory} (pid ${holder.pid}). Stop it, or set another RUNFEED_DATA_DIR and PORT.`,
      );
    }
    rmSync(file, { force: true });
  }
  return release;
}
