import type { Settings } from '#libs/runtime';

export type StartApp = (settings: Settings) => Promise<{ url: string | undefined; close(): Promise<void> }>;

const APPS = { sse: 'startSse', persister: 'startPersister', 'webhook-dispatcher': 'startWebhookDispatcher' };

export type AppName = keyof typeof APPS;
export const APP_NAMES = Object.keys(APPS) as AppName[];

export async function loadApp(name: AppName): Promise<StartApp> {
  return ((await import(`../../../${name}/src/index.js`)) as Record<string, StartApp>)[APPS[name]]!;
}
