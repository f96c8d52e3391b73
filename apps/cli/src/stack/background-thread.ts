import { parentPort, type MessagePort } from 'node:worker_threads';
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

export type Order = { do: 'start'; settings: Settings } | { do: 'read' } | { do: 'report' } | { do: 'close' };

export interface Reply {
  samples?: Sample[];
  health?: HealthReport;
  failure?: Error;
  /** An error's class does not cross threads. */
  atStartup?: boolean;
}

const starters = await Promise.all([loadApp('persister'), loadApp('webhook-dispatcher')]);
const running: RunningApp[] = [];

async function obey(order: Order): Promise<Reply> {
  if (order.do === 'read') return { samples: await Metrics.read() };
  if (order.do === 'report') return { health: await Health.read() };
  if (order.do === 'start') for (const start of starters) running.unshift(await start(order.settings));
  else for (const app of running) await app.close();
  return {};
}

parentPort!.on('message', ({ order, replyTo }: { order: Order; replyTo: MessagePort }) => {
  obey(order).then(
    (reply) => replyTo.postMessage(reply),
    (failure: unknown) => replyTo.postMessage({ failure, atStartup: failure instanceof StartupError }),
  );
});
