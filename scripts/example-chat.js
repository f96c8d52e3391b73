// Runs examples/chat from a clone: installs, builds, and starts a Runfeed for it unless RUNFEED_URL names one.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { ensureReady, ROOT } from './checkout.js';

const children = [];
const stopAll = () => children.forEach((child) => child.kill());

ensureReady({ dev: true });
process.on('SIGINT', stopAll).on('SIGTERM', stopAll);
const runfeed = process.env.RUNFEED_URL ? {} : await startRunfeed();
if (runfeed) start(['--import', 'tsx', 'examples/chat/server.ts'], runfeed, 'inherit');

/** Gives the variables that lead to it, or nothing if it exited. Its own folder and port let `npm start` run beside it. */
async function startRunfeed() {
  const { keptPort } = await import('#libs/embedded');
  const directory = resolve(process.env.RUNFEED_DATA_DIR || join(ROOT, '.runfeed/example-chat'));
  mkdirSync(directory, { recursive: true, mode: 0o700 });
  // A page that is open finds Runfeed again after a restart only on the same port.
  const port = await keptPort(join(directory, 'example-port'));
  const up = start(['bin/runfeed.js', 'up'], { RUNFEED_DATA_DIR: directory, PORT: String(port) }, 'pipe');

  let output = '';
  const ready = new Promise((resolve) => {
    up.stdout.on('data', (text) => {
      if (output.includes('Runfeed is up')) return void process.stdout.write(text);
      output += text;
      if (output.includes('Runfeed is up')) resolve(true);
    });
  });
  if (!(await Promise.race([ready, once(up, 'close').then(() => false)]))) return void process.stdout.write(output);

  const { url, apiKey } = JSON.parse(readFileSync(join(directory, 'connection.json'), 'utf8'));
  console.log(`Runfeed's console is at ${/Console +(\S+)/.exec(output)[1]}`);
  return { RUNFEED_URL: url, RUNFEED_API_KEY: apiKey };
}

/** When one process exits, the other is stopped too. */
function start(args, env, stdout) {
  const child = spawn(process.execPath, args, {
    cwd: ROOT,
    env: { ...process.env, ...env },
    stdio: ['ignore', stdout, 2],
  });
  children.push(child);
  return child.once('exit', (code) => {
    process.exitCode ||= code ?? 0;
    stopAll();
  });
}
