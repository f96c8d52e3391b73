// This module keeps a Jest worker's idle app-host.js processes from one test file to the next.
import { fork } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { PassThrough } from 'node:stream';

const idle = new Set();

/** Starts an app in a host of its own. The result acts as a child process does, and any signal but SIGTERM is real. */
export function startInHost(name, env) {
  const host = [...idle].find((host) => host.appName === name) ?? startHost(name);
  const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
  let ended = false;
  const kill = (signal) => ended || (signal === 'SIGTERM' ? host.send({ stop: true }, () => {}) : host.kill(signal));
  const app = Object.assign(new EventEmitter(), { pid: host.pid, stdin, stdout, stderr, kill });

  function end(code, signal) {
    ended = true;
    host.off('message', onMessage).off('close', end).stderr.unpipe(stderr);
    app.emit('close', code, signal);
  }
  function onMessage(message) {
    if (!message.stopped) return stdout.write(message.stdout);
    setIdle(host, true);
    end(0, null);
  }

  setIdle(host, false);
  host.on('message', onMessage).on('close', end).stderr.pipe(stderr);
  host.send({ env });
  return app;
}

function startHost(name) {
  const options = { execArgv: [], stdio: ['ignore', 'ignore', 'pipe', 'ipc'] };
  const host = fork(new URL('app-host.js', import.meta.url), [name], options);
  return Object.assign(host, { appName: name }).on('exit', () => idle.delete(host));
}

/** An idle host neither counts as a leak nor keeps the worker running. It exits when the worker does. */
function setIdle(host, isIdle) {
  idle[isIdle ? 'add' : 'delete'](host);
  for (const handle of [host, host.channel, host.stderr]) handle[isIdle ? 'unref' : 'ref']();
}
