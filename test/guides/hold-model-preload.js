// Loaded into a guide's server, this stops its stand-in model after a few words for as long as a `.hold` file exists.
// So a check can reload or press Stop in the middle of an answer, however slow the machine is.
import { readdirSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers/promises';

const WORD_MS = 200;
const WORDS_BEFORE_HOLD = 8;
const { setTimeout: pause } = timers;
const { setTimeout: later } = globalThis;
/** The words given so far, under each `.hold` file. */
const words = new Map();

const isWordPause = (ms) => ms === WORD_MS && /model\.mjs|node_modules\/(ai|@ai-sdk)\//.test(new Error().stack);

async function released() {
  for (;;) {
    const hold = readdirSync('.').find((name) => name.endsWith('.hold'));
    if (!hold) return;
    words.set(hold, (words.get(hold) ?? 0) + 1);
    if (words.get(hold) <= WORDS_BEFORE_HOLD) return;
    await pause(20);
  }
}

if (process.argv[1]?.endsWith('server.mjs')) {
  timers.setTimeout = (ms, ...rest) => (isWordPause(ms) ? released().then(() => rest[0]) : pause(ms, ...rest));
  globalThis.setTimeout = (callback, ms, ...rest) =>
    isWordPause(ms) ? void released().then(() => callback(...rest)) : later(callback, ms, ...rest);
  syncBuiltinESMExports();
}
