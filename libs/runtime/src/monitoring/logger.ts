import { LRUCache } from 'lru-cache';
import { pino, type DestinationStream, type Logger } from 'pino';

const QUIET_TIME = 60_000;

/**
 * JSON lines. A message that starts with "cannot " comes from a retry loop, so it is written once a minute for each
 * `error`, with the number left out since the last time as `repeats`.
 */
export function createLogger(app: string, level: string, destination?: DestinationStream): Logger {
  const recent = new LRUCache<string, { at: number; repeats: number }>({ max: 500 });
  return pino(
    {
      level,
      base: { app, pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
      hooks: {
        logMethod(args, write) {
          const [facts, message] = args as unknown as [{ error?: string }, string | undefined];
          if (!message?.startsWith('cannot ')) return write.apply(this, args);
          const key = `${message} ${facts.error}`;
          const last = recent.get(key);
          if (last && performance.now() - last.at < QUIET_TIME) return void last.repeats++;
          recent.set(key, { at: performance.now(), repeats: 0 });
          write.call(this, { ...facts, repeats: last?.repeats || undefined }, message);
        },
      },
    },
    destination,
  );
}
