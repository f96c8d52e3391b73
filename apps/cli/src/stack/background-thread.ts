// This module is a worker thread on which `runfeed up` runs the persister or the webhook dispatcher. It answers the
// requests of background.ts.
import { getPriority, setPriority } from 'node:os';
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import {
  Health,
  Metrics,
  StartupError,
  type HealthReport,
  type RunningApp,
  type Sample,
  type Settings,
} from '#libs/runtime';
import { loadApp } from './apps.js';

/** How much lower the persister's priority is. A busy machine still gives it a quarter of what it gives the others. */
const NICENESS = 6;
const LOWEST_PRIORITY = 19;

export type WorkerApp = 'persister' | 'webhook-dispatcher';
const name = workerData as WorkerApp;

// A batch for Postgres can wait, and a token or a webhook cannot. Only Linux sets the priority of one thread.
if (name === 'persister' && process.platform === 'linux')
  setPriority(Math.min(getPriority() + NICENESS, LOWEST_PRIORITY));

export type ThreadRequest =
  { type: 'start'; settings: Settings } | { type: 'metrics' } | { type: 'health' } | { type: 'close' };

export interface Reply {
  samples?: Sample[];
  health?: HealthReport;
  failure?: Error;
  /** An error's class does not cross threads. */
  atStartup?: boolean;
}

const start = await loadApp(name);
let running: RunningApp | undefined;

async function handle(request: ThreadRequest): Promise<Reply> {
  if (request.type === 'metrics') return { samples: await Metrics.read() };
  if (request.type === 'health') return { health: await Health.read() };
  if (request.type === 'start') running = await start(request.settings);
  else await running?.close();
  return {};
}

parentPort!.on('message', ({ request, replyTo }: { request: ThreadRequest; replyTo: MessagePort }) => {
  handle(request).then(
    (reply) => replyTo.postMessage(reply),
    (failure: unknown) => replyTo.postMessage({ failure, atStartup: failure instanceof StartupError }),
  );
});
