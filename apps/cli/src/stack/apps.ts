// This module names the three server apps, and loads one on demand.
import { setFlagsFromString } from 'node:v8';
import type { RunningApp, Settings } from '#libs/runtime';

export type StartApp = (settings: Settings) => Promise<RunningApp>;

const APPS = {
  sse: async () => (await import('../../../sse/src/index.js')).startSse,
  persister: async () => (await import('../../../persister/src/index.js')).startPersister,
  'webhook-dispatcher': async () => (await import('../../../webhook-dispatcher/src/index.js')).startWebhookDispatcher,
} satisfies Record<string, () => Promise<StartApp>>;

export type AppName = keyof typeof APPS;
export const APP_NAMES = Object.keys(APPS) as AppName[];

export function loadApp(name: AppName): Promise<StartApp> {
  // If a page of events happens to survive one collection, V8 concludes that such objects are long-lived, and from then
  // on allocates them in the old heap. That makes every young collection about five times as long, and takes 60 MB more.
  setFlagsFromString('--no-allocation-site-pretenuring');
  return APPS[name]();
}
