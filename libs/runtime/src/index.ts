// This module is the entry of the lib that all three apps share: settings, start-up, health, metrics and consuming the
// log.
export type { Variables } from './environment.js';
export { loadSettings, required, Settings } from './settings.js';
export type { JwtSettings } from './jwt-settings.js';
export { StartupError } from './startup-error.js';
export { runApp, type AppDefinition, type RunningApp } from './run-app.js';
export { checkBeforeStart, checkServers, checkSignIn, resultOf, type CheckResult } from './checks/servers.js';
export { diagnosePairing } from './pairing/diagnose.js';
export { Connections } from './connections.js';
export { TenantDirectory } from './tenant-directory.js';
export type { TenantLimits, TenantSettings } from '#libs/store';
export { LogConsumers } from './log-consumers.js';
export { SetAsideMessages } from './set-aside.js';
export { storeOrSplit } from './split-batch.js';
export type { Advance, Gap } from './consumer-position.js';
export { Logger } from './monitoring/logger.js';
export { Metrics, type Sample } from './monitoring/metrics.js';
export { Health, type HealthReport } from './monitoring/health.js';
export { HealthController } from './monitoring/health.controller.js';
export type { GatherPolicy } from './gathered-batch.js';
export { RedactionRules } from './redaction-rules.js';
