// This module tells the time by the NATS server's clock, which all processes share.
import { clockOffset } from '#libs/events';
import { Broker } from './broker.js';
import type { BrokerOptions } from './connection-options.js';

const MEASURE_EVERY = 60_000;
/** The host's clock was set if it moved this much more, or less, than the time that has passed. */
const STEP = 1_000;

/** Tells the time by the broker's clock, so that processes agree on it however wrong their hosts' clocks are. */
export class BrokerClock {
  private offset = 0;
  private lastAsked = { hostTime: 0, at: -Infinity };

  constructor(private readonly askBroker: () => Promise<number>) {}

  /** An estimate that never waits. For a decision that cannot be undone, use `read`. */
  now(): number {
    const hostTime = Date.now();
    const elapsed = performance.now() - this.lastAsked.at;
    const hostClockWasSet = Math.abs(hostTime - this.lastAsked.hostTime - elapsed) > STEP;
    // While the broker is away, the last offset stands.
    if (elapsed > MEASURE_EVERY || hostClockWasSet) this.read().catch(() => undefined);
    return hostTime + this.offset;
  }

  /** Asks the broker. */
  async read(): Promise<number> {
    const askedAt = Date.now();
    this.lastAsked = { hostTime: askedAt, at: performance.now() };
    const time = await this.askBroker();
    this.offset = clockOffset(askedAt, time, Date.now());
    return time;
  }
}

/** Connects only to ask the time, and creates nothing. The broker tells it with a stream's state, so it fails without the log. */
export async function readBrokerTime(options: BrokerOptions): Promise<number> {
  const broker = await Broker.connect(options);
  try {
    const { ts } = await broker.manage(({ streams }) => streams.info(broker.names.eventStream(0)));
    return Date.parse(ts!);
  } finally {
    await broker.close();
  }
}
