// This process is the agent of the live load. It opens its runs, prints "ready", reads a schedule from its input and
// sends each token when it is due. It leaves the runs open, so that no ending hurries their tokens into Postgres.
import { subscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { json } from 'node:stream/consumers';
import { connect } from 'runfeed/emitter';
import { Publisher } from '../load/publisher.js';
import { dueTime, now, runId, type Schedule } from './schedule.js';

export interface AgentSettings {
  runs: number;
  to: { url: string; apiKey: string } | { port: number; paths: string[]; needsCreating?: boolean };
}

/** Sends a run's tokens from `first` to `last`, and gives a promise if the run cannot take more at once. */
type Send = (first: number, last: number) => Promise<void> | undefined;
type OpenRun = (run: number) => Promise<Send>;

const OPENED_AT_ONCE = 100;

function fail(error: unknown): never {
  console.error(error instanceof Error ? error.message : error);
  process.exit(1);
}

/** With plain `text()`, which never waits: what the servers cannot take must fit in the emitter's buffer. */
async function throughEmitter(to: { url: string; apiKey: string }): Promise<OpenRun> {
  const feed = await connect({ ...to, onError: fail });
  return (index) =>
    new Promise((opened) => {
      const work = feed.run({ id: runId(index) }, async (run) => {
        await run.flush();
        opened((first, last) => {
          for (let token = first; token <= last; token++) run.text(`~${token} `);
          return undefined;
        });
        await new Promise(() => undefined);
      });
      work.catch(fail);
    });
}

/** Each run has a socket, and the tokens that fall due during a request go together in the next. */
function throughSockets({ port, paths, needsCreating }: Extract<AgentSettings['to'], { port: number }>): OpenRun {
  return async (index) => {
    const id = runId(index);
    const publisher = new Publisher({ port, batches: true, publishPath: () => paths[index]! });
    if (needsCreating) await publisher.create(id);
    return (first, last) => publisher.publish(id, first - 1, last - first + 1);
  };
}

/** Gives a function to call as each token falls due. A run that is held back catches up when it is let go. */
function paced(send: Send): (token: number) => void {
  let [sent, due, sending] = [1, 1, false];
  const catchUp = (): void => {
    const sendingNow = sent < due ? send(sent + 1, (sent = due)) : undefined;
    sending = sendingNow !== undefined;
    sendingNow?.then(catchUp, fail);
  };
  return (token) => {
    due = token;
    if (!sending) catchUp();
  };
}

function follow(schedule: Schedule, runs: ((token: number) => void)[]): void {
  let [run, token] = [0, 2];
  const tick = (): void => {
    const time = now();
    while (dueTime(schedule, run, token) <= time) {
      runs[run]!(token);
      run = (run + 1) % runs.length;
      if (run === 0 && ++token > schedule.lastToken) return clearInterval(timer);
    }
  };
  const timer = setInterval(tick, 1);
}

function printMostConnections(): void {
  let [open, most] = [0, 0];
  subscribe('net.client.socket', (message) => {
    (message as { socket: Socket }).socket.once('close', () => open--);
    if (++open > most) console.log(`connections ${(most = open)}`);
  });
}

// A CPU profile is written only on an orderly exit.
process.on('SIGTERM', () => process.exit(0)).on('uncaughtException', fail);
printMostConnections();
const { runs, to } = JSON.parse(process.env.AGENT_SETTINGS!) as AgentSettings;
const openRun = 'url' in to ? await throughEmitter(to) : throughSockets(to);
const senders: Send[] = [];
while (senders.length < runs) {
  const length = Math.min(OPENED_AT_ONCE, runs - senders.length);
  const opened = await Promise.all(Array.from({ length }, (_, index) => openRun(senders.length + index)));
  await Promise.all(opened.map((send) => send(1, 1)));
  senders.push(...opened);
}
console.log('ready');
follow((await json(process.stdin)) as Schedule, senders.map(paced));
// It stays until it is stopped, even if no socket is left open.
setInterval(() => undefined, 60_000);
