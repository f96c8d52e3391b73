import { execSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Starts the Postgres that `createDatabase` uses. Jest maps no imports here, so this runs the built lib. */
export default async function setUp({ rootDir }) {
  if (!existsSync(join(rootDir, 'dist/libs/embedded'))) execSync('npm run build', { cwd: rootDir, stdio: 'inherit' });
  const { findNatsServer, startEmbeddedPostgres } = await import('#libs/embedded');
  const directory = mkdtempSync(join(tmpdir(), 'runfeed-test-'));
  const settings = { fsync: 'off', full_page_writes: 'off', max_connections: '500' };
  const [postgres] = await Promise.all([startEmbeddedPostgres(directory, { settings }), findNatsServer()]);
  process.env.RUNFEED_TEST_DATABASE_URL = postgres.url;
  process.env.RUNFEED_TEST_PORTS_DIR ??= mkdtempSync(join(directory, 'ports-'));
  globalThis.stopSharedPostgres = async () => {
    await postgres.stop();
    rmSync(directory, { recursive: true, force: true });
  };
}
