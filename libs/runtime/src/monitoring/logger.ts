// This module creates the apps' JSON logger, and logs the outages of NATS and Postgres.
import { LRUCache } from 'lru-cache';
import { pino, type DestinationStream, type LogFn } from 'pino';
import { distinctUntilChanged, skip, startWith, type Observable, type Subscription } from 'rxjs';

const QUIET_TIME = 60_000;

/** What the apps use of pino's logger. A class only so that Nest can inject it. */
export abstract class Logger {
  abstract debug: LogFn;
  abstract info: LogFn;
  abstract warn: LogFn;
  abstract error: LogFn;
}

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

/** One line when a server goes away and one when it is back. Both are warnings, so that no level shows only one. */
export function logOutages(logger: Logger, server: string, connectivity: Observable<boolean>): Subscription {
  let since = 0;
  return connectivity.pipe(startWith(true), distinctUntilChanged(), skip(1)).subscribe((up) => {
    if (up) return logger.warn({ away_seconds: Math.round(performance.now() - since) / 1000 }, `${server} is back`);
    since = performance.now();
    logger.warn(`${server} is away`);
  });
}
