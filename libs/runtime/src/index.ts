export type { Variables } from './environment.js';
export { loadSettings, required, type Settings } from './settings.js';
export { StartupError } from './startup-error.js';
