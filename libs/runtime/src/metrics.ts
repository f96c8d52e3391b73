import { Counter, Gauge, Registry } from 'prom-client';
import { ifPrompt } from './patience.js';

/** One number, or one for each value of the figure's label. */
type Reading = number | Record<string, number>;

export interface Figure {
  /** A name that ends in `_total` is a counter; any other is a gauge. */
  name: string;
  help: string;
  label?: string;
  /** Tells apart figures of one name that give different values of the label. */
  id?: string;
  /** Called only for a scrape. If it fails or is late, the figure is `otherwise`, or left out. */
  read(): Reading | Promise<Reading>;
  otherwise?: number;
}

/** A figure as it was read. */
export interface Sample extends Pick<Figure, 'name' | 'help' | 'label' | 'id'> {
  reading: Reading | undefined;
}

const open = new Set<Metrics>();
const otherThreads: (() => Promise<Sample[]>)[] = [];
let scraping: Promise<string> | undefined;

/** One app's figures. Work keeps plain numbers; nothing here runs between scrapes. */
export class Metrics {
  static readonly contentType: string = Registry.PROMETHEUS_CONTENT_TYPE;
  private readonly figures: Figure[] = [];

  constructor() {
    open.add(this);
  }

  /** The figures of every app in this process. Scrapes that overlap share one reading, as the route is open to all. */
  static scrape(): Promise<string> {
    return (scraping ??= Promise.all([...otherThreads.map((read) => read()), Metrics.read()])
      .then((samples) => render(distinct(samples.flat())))
      .finally(() => (scraping = undefined)));
  }

  /** The figures of this thread's apps. */
  static read(): Promise<Sample[]> {
    const figures = distinct([...open].flatMap((metrics) => metrics.figures));
    return Promise.all(
      figures.map(async ({ read, otherwise, ...rest }) => ({ ...rest, reading: (await ifPrompt(read)) ?? otherwise })),
    );
  }

  static include(otherThread: () => Promise<Sample[]>): void {
    otherThreads.push(otherThread);
  }

  add(...figures: Figure[]): void {
    this.figures.push(...figures);
  }

  close(): void {
    open.delete(this);
  }
}

/** Apps that share a process each offer the common figures, and the last will do. */
function distinct<T extends Pick<Figure, 'name' | 'id'>>(figures: T[]): T[] {
  return [...new Map(figures.map((figure) => [`${figure.name} ${figure.id}`, figure])).values()];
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
