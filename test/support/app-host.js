// This process does what `runfeed serve` does, but stays when its app has stopped, so that it can run the next one
// without loading Nest again. app-hosts.js starts it.
import { setTimeout as delay } from 'node:timers/promises';
import { checkBeforeStart, loadSettings } from '#libs/runtime';
import { reportFailure } from '../../dist/apps/cli/src/failure.js';
import { loadApp } from '../../dist/apps/cli/src/stack/apps.js';

const name = process.argv[2];
let app;

// The log takes the same channel as `stopped`, so that no line of one app is taken for the next one's.
process.stdout.write = (text, done) => process.send({ stdout: String(text) }, done);
process.on('disconnect', () => process.exit());
process.on('message', ({ env }) => (env ? start(env) : stop()).catch(reportFailure));

async function start(env) {
  const settings = loadSettings(env);
  await checkBeforeStart(name, settings);
  app = await (await loadApp(name))(settings);
}

async function stop() {
  if (!app) process.exit();
  await app.close();
  app = undefined;
  // Whatever the app left running could reach the next test, so then this process is not used again.
  for (let tries = 0; tries < 20; tries++) {
    if (process.getActiveResourcesInfo().every((kind) => kind === 'PipeWrap')) return process.send({ stopped: true });
    await delay(5);
  }
  process.stdout.write('', () => process.exit());
}
