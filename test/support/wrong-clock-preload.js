// Loaded into a process with --import, this shifts Date by the milliseconds in CLOCK_OFFSET, or in the file CLOCK_FILE,
// which it reads again at each SIGUSR2. Timers and performance.now() are left alone, as when a host's clock is set.
import { readFileSync } from 'node:fs';

const { CLOCK_FILE, CLOCK_OFFSET } = process.env;
const readOffset = () => Number(CLOCK_FILE ? readFileSync(CLOCK_FILE, 'utf8') : CLOCK_OFFSET);
let offset = readOffset();
process.on('SIGUSR2', () => (offset = readOffset()));

const trueNow = Date.now;
Date.now = () => trueNow() + offset;
globalThis.Date = new Proxy(Date, {
  construct: (target, args, newTarget) => Reflect.construct(target, args.length > 0 ? args : [Date.now()], newTarget),
});
