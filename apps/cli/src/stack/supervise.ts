// This module restarts an embedded NATS or Postgres that exits.
import type { EmbeddedServer } from '#libs/embedded';
import { CommandError } from '../failure.js';
import type { Lifecycle } from './lifecycle.js';

const MAX_RESTARTS = 3;
const WINDOW_MS = 60_000;

/** Restarts a server that dies, on its old port so that the apps reconnect. One that keeps dying ends the process. */
export function supervise(server: EmbeddedServer, lifecycle: Lifecycle): void {
  let crashes: number[] = [];
  let restart = Promise.resolve();
  server.onCrash = (how) => {
    if (lifecycle.stopping) return;
    crashes = [...crashes.filter((time) => Date.now() - time < WINDOW_MS), Date.now()];
    if (crashes.length > MAX_RESTARTS) {
      const message = `The embedded ${server.name} died ${crashes.length} times in a minute (see ${server.logFile}).`;
      return lifecycle.fail(new CommandError(message));
    }
    console.error(`runfeed: The embedded ${server.name} died (${how}); restarting it.`);
    restart = server.start().then(
      () => console.error(`runfeed: The embedded ${server.name} is back.`),
      (error: unknown) => lifecycle.fail(error),
    );
  };
  lifecycle.defer(server.name, () => restart.then(() => server.stop()));
}
