// This module writes to standard output, and quotes words for the commands that the CLI suggests.
import { once } from 'node:events';

export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** Writes to standard output no faster than it is read, and exits quietly if the reader leaves, as `head` does. */
export function openOutput(): (text: string) => Promise<void> {
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') console.error(`runfeed: ${error.message}`);
    process.exit(error.code === 'EPIPE' ? 0 : 1);
  });
  return async (text) => {
    if (!process.stdout.write(text)) await once(process.stdout, 'drain');
  };
}
