// This module names the three server apps, and loads one on demand.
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
  return APPS[name]();
}
