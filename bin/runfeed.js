#!/usr/bin/env node
import { existsSync } from 'node:fs';

const main = new URL('../dist/apps/cli/src/main.js', import.meta.url);
if (!existsSync(main)) {
  console.error(
    'runfeed: this copy has not been built. In a clone, run `npm start`; elsewhere, install from `npm pack`.',
  );
  process.exit(1);
}
await import(main.href);
