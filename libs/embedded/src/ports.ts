// This module chooses the ports of the embedded servers.
import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';
import { StartupError } from '#libs/runtime';
import { readIfPresent, writePrivateFile } from './private-files.js';

export const LOOPBACK = '127.0.0.1';

/** By default this picks below the ephemeral range, where no outgoing connection takes a restarting server's port. */
export async function freePort(from = 11_000, below = 32_000): Promise<number> {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(from, below);
    if (await isFree(port)) return port;
  }
  throw new StartupError(`Cannot listen on any port of ${LOOPBACK}.`);
}

/** The port kept in `file` if it is still free, else a new one, so that URLs outlive a restart. */
export async function keptPort(file: string): Promise<number> {
  const kept = Number(readIfPresent(file));
  if (kept && (await isFree(kept))) return kept;
  const port = await freePort();
  writePrivateFile(file, `${port}\n`);
  return port;
}

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = createServer().once('error', () => resolve(false));
    probe.listen(port, LOOPBACK, () => probe.close(() => resolve(true)));
  });
}
