import { ensureInstalled, ensureReady } from './checkout.js';

ensureReady({ dev: true });
ensureInstalled('bench/peers', { dev: true });
