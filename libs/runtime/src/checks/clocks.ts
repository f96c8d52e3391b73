// This module compares this host's clock with those of NATS and Postgres.
import { clockOffset, type Finding } from '#libs/events';

const TOLERANCE = 5_000;

/** A server's time, or nothing if it cannot be had. */
export type ReadClock = () => Promise<number | undefined>;

export interface ClockComparison {
  /** The servers that told their time. */
  compared: string[];
  findings: Finding[];
}

export async function compareClocks(servers: Record<string, ReadClock>): Promise<ClockComparison> {
  const result: ClockComparison = { compared: [], findings: [] };
  const readings = await Promise.all(
    Object.entries(servers).map(async ([server, read]) => ({ server, offset: await offsetOf(read) })),
  );
  for (const { server, offset } of readings) {
    if (offset === undefined) continue;
    result.compared.push(server);
    if (Math.abs(offset) > TOLERANCE) result.findings.push(skew(server, offset));
  }
  return result;
}

async function offsetOf(read: ReadClock): Promise<number | undefined> {
  const askedAt = Date.now();
  const time = await read().catch(() => undefined);
  return time && clockOffset(askedAt, time, Date.now());
}

function skew(server: string, offset: number): Finding {
  const seconds = Math.round(Math.abs(offset) / 1000);
  return {
    severity: 'warning',
    check: 'clock',
    problem:
      `This host's clock is ${seconds} seconds ${offset > 0 ? 'behind' : 'ahead of'} that of ${server}. ` +
      "Runs keep their time limits, but events' timestamps, tokens' expiry and webhook signatures follow the host's clock.",
    remedy: 'Keep both clocks right with NTP.',
  };
}
