// This module defines the Prometheus metrics that every app exports.
import type { RunLog } from '#libs/log';
import type { Store } from '#libs/store';
import type { Metric } from './metrics.js';

/** What every app shows. prom-client's default set is not used: it samples the event loop every 10 ms, even when idle. */
export function commonMetrics(log: RunLog, store: Store): Metric[] {
  return [
    {
      name: 'runfeed_nats_up',
      help: '1 if JetStream answers.',
      read: () => log.status().then(() => 1),
      otherwise: 0,
    },
    {
      name: 'runfeed_postgres_up',
      help: '1 if Postgres answers.',
      read: () => store.query('SELECT').then(() => 1),
      otherwise: 0,
    },
    {
      name: 'runfeed_log_bytes',
      help: 'Size of the event streams, without the parts of very large events.',
      read: async () => sum((await log.status()).map(({ bytes }) => bytes)),
    },
    {
      name: 'process_cpu_seconds_total',
      help: 'User and system CPU time.',
      read: () => sum(Object.values(process.cpuUsage()) as number[]) / 1e6,
    },
    { name: 'process_resident_memory_bytes', help: 'Resident memory.', read: () => process.memoryUsage.rss() },
    { name: 'nodejs_heap_size_used_bytes', help: 'Heap in use.', read: () => process.memoryUsage().heapUsed },
    { name: 'process_start_time_seconds', help: 'Unix time of the start.', read: () => performance.timeOrigin / 1000 },
  ];
}

function sum(numbers: number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}
