import { ensureReady } from './checkout.js';

ensureReady({ dev: true });
