// This module collects the apps' metrics, and renders them for `/metrics`.
import { Counter, Gauge, Registry } from 'prom-client';
import { probeWithTimeout } from './probe-timeout.js';

/** One number, or one for each value of the metric's label. */
type Reading = number | Record<string, number>;

export interface Metric {
  /** A name that ends in `_total` is a counter; any other is a gauge. */
  name: string;
  help: string;
  label?: string;
  /** Tells apart metrics of one name that give different values of the label. */
  id?: string;
  /** Called only for a scrape. If it fails or is late, the metric is `otherwise`, or left out. */
  read(): Reading | Promise<Reading>;
  otherwise?: number;
}

/** A metric as it was read. */
export interface Sample extends Pick<Metric, 'name' | 'help' | 'label' | 'id'> {
  reading: Reading | undefined;
}

const open = new Set<Metrics>();
const otherThreads: (() => Promise<Sample[]>)[] = [];
let scraping: Promise<string> | undefined;

/** One app's metrics. The app counts in plain numbers, which are read only during a scrape. */
export class Metrics {
  static readonly contentType: string = Registry.PROMETHEUS_CONTENT_TYPE;
  private readonly definitions: Metric[] = [];

  constructor() {
    open.add(this);
  }

  /** The metrics of every app in this process. Scrapes that overlap share one reading, as the route is open to all. */
  static scrape(): Promise<string> {
    return (scraping ??= Promise.all([...otherThreads.map((read) => read()), Metrics.read()])
      .then((samples) => render(distinct(samples.flat())))
      .finally(() => (scraping = undefined)));
  }

  /** The metrics of this thread's apps. */
  static read(): Promise<Sample[]> {
    const metrics = distinct([...open].flatMap((metrics) => metrics.definitions));
    return Promise.all(
      metrics.map(async ({ read, otherwise, ...rest }) => ({
        ...rest,
        reading: (await probeWithTimeout(read)) ?? otherwise,
      })),
    );
  }

  static include(otherThread: () => Promise<Sample[]>): void {
    otherThreads.push(otherThread);
  }

  add(...metrics: Metric[]): void {
    this.definitions.push(...metrics);
  }

  close(): void {
    open.delete(this);
  }
}

/** Apps that share a process each offer the common metrics, so only the last of each is kept. */
function distinct<T extends Pick<Metric, 'name' | 'id'>>(metrics: T[]): T[] {
  return [...new Map(metrics.map((metric) => [`${metric.name} ${metric.id}`, metric])).values()];
}

function render(samples: Sample[]): Promise<string> {
  const registry = new Registry();
  for (const { name, help, label, reading } of samples) {
    if (reading === undefined) continue;
    const config = { name, help, labelNames: label ? [label] : [], registers: [registry] };
    const metric = (registry.getSingleMetric(name) ??
      (name.endsWith('_total') ? new Counter(config) : new Gauge(config))) as Counter;
    if (typeof reading === 'number') metric.inc(reading);
    else for (const [value, amount] of Object.entries(reading)) metric.inc({ [label!]: value }, amount);
  }
  return registry.metrics();
}
