export const HOUR = 3_600_000;

const NODE_OPTIONS = `--import=${new URL('wrong-clock-preload.js', import.meta.url).href}`;

/** The variables under which a Node process's `Date` is off by so many milliseconds. */
export const wrongClock = (offset: number) => ({ NODE_OPTIONS, CLOCK_OFFSET: String(offset) });

/** The same, with the offset in a file that the process reads again at each SIGUSR2. */
export const settableClock = (file: string) => ({ NODE_OPTIONS, CLOCK_FILE: file });
