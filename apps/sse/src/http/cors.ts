/** Configures which origins a browser may call from. */
import cors from 'cors';

export type Cors = ReturnType<typeof cors>;

/** Any origin is safe by default: credentials travel in headers or the query, never in cookies. */
export function corsFor(origins: string[]): Cors {
  return cors({
    origin: origins.includes('*') ? '*' : origins,
    exposedHeaders: ['ETag', 'Retry-After', 'Runfeed-Heartbeat-Interval', 'Runfeed-Run-Id'],
    maxAge: 86_400,
  });
}
