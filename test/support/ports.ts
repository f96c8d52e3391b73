import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { embedded } from './shared-modules.js';

/**
 * A port that no other test of this run has been given. Being unused is not enough: an app listens only seconds after
 * its port is chosen, and gives it up again while it restarts.
 */
export async function freePort(): Promise<number> {
  // Above the ports that Linux gives outgoing connections, and those that `runfeed up` picks for itself.
  const port = await embedded.freePort(61_000, 65_536);
  const claims = process.env.RUNFEED_TEST_PORTS_DIR;
  if (!claims) return port;
  return writeFile(join(claims, String(port)), '', { flag: 'wx' }).then(
    () => port,
    (error) => (error.code === 'EEXIST' ? freePort() : Promise.reject(error)),
  );
}
