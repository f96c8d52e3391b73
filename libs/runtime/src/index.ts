export type { Variables } from './environment.js';
export { loadSettings, required, type Settings } from './settings.js';
export { StartupError } from './startup-error.js';
export { runApp, type AppDefinition, type RunningApp } from './run-app.js';
export { Services } from './services.js';
export { consumeLog } from './consume-log.js';
export type { Advance, Gap } from './stream-consumer.js';
export { Metrics, type Sample } from './metrics.js';
export { Health, type HealthReport } from './health.js';
