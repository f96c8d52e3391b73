import type { Logger } from 'pino';
import { distinctUntilChanged, skip, startWith, type Observable, type Subscription } from 'rxjs';

/** One line when a server goes away and one when it is back. Both are warnings, so that no level shows only one. */
export function logOutages(logger: Logger, server: string, connectivity: Observable<boolean>): Subscription {
  let since = 0;
  return connectivity.pipe(startWith(true), distinctUntilChanged(), skip(1)).subscribe((up) => {
    if (up) return logger.warn({ away_seconds: Math.round(performance.now() - since) / 1000 }, `${server} is back`);
    since = performance.now();
    logger.warn(`${server} is away`);
  });
}
