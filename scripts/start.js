import { ensureReady } from './checkout.js';

ensureReady();
process.argv.splice(2, 0, 'up');
await import('../bin/runfeed.js');
