/** Shares an instance's CPU between tenants, by letting the busiest have fewer requests under way while it is saturated. */
import type { ServerResponse } from 'node:http';
import { DEFAULT_TENANT } from '#libs/events';

const SAMPLE_INTERVAL = 50;
/** Above this utilisation of the event loop, requests begin to queue for it. */
const SATURATED = 0.8;
/** A request that has not answered after this long is waiting rather than working, as a long poll does. */
const LONGEST_WORK = 1_000;
/** A tenant counts as active for this long after its last request. */
const ACTIVE_FOR = 2_000;

type Response = Pick<ServerResponse, 'headersSent' | 'destroyed'> & { once(event: 'close', then: () => void): unknown };

class TenantRequests {
  /** How many may be under way. */
  limit = Infinity;
  lastSeen = 0;
  /** When each began. */
  readonly underWay = new Map<Response, number>();
  readonly waiting = new Map<Response, () => void>();

  get demand(): number {
    return this.underWay.size + this.waiting.size;
  }

  admitWaiting(): void {
    for (const [response, admit] of this.waiting) {
      if (this.underWay.size >= this.limit) return;
      this.waiting.delete(response);
      if (!response.destroyed) this.underWay.set(response, performance.now());
      admit();
    }
  }
}

/**
 * Nothing tells what a request will cost, so the limit is found as TCP finds its window: it is halved while the event
 * loop is saturated, and grows again while it is not. Only a tenant that asks for more than the average is limited,
 * so one that is alone never is.
 */
export class CpuShare {
  private readonly tenants = new Map<string, TenantRequests>();
  private hasTenants = false;
  private timer: NodeJS.Timeout | undefined;

  /** `utilisation` is that of the event loop since it was last called, from 0 to 1. */
  constructor(private readonly utilisation: () => number = eventLoopUtilisation()) {}

  /** Gives a promise if the request must wait. It counts until its response begins. */
  enter(tenant: string, response: Response): Promise<void> | undefined {
    if (!(this.hasTenants ||= tenant !== DEFAULT_TENANT)) return undefined;
    const own = this.tenants.get(tenant) ?? new TenantRequests();
    this.tenants.set(tenant, own);
    own.lastSeen = performance.now();
    this.timer ??= setInterval(() => this.sample(), SAMPLE_INTERVAL).unref();
    response.once('close', () => own.underWay.delete(response) && own.admitWaiting());
    if (own.underWay.size >= own.limit) return new Promise((resolve) => own.waiting.set(response, resolve));
    own.underWay.set(response, own.lastSeen);
    return undefined;
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private sample(): void {
    const now = performance.now();
    let demand = 0;
    for (const [tenant, own] of this.tenants) {
      for (const [response, began] of own.underWay)
        if (response.headersSent || now - began > LONGEST_WORK) own.underWay.delete(response);
      if (own.demand === 0 && now - own.lastSeen > ACTIVE_FOR) this.tenants.delete(tenant);
      demand += own.demand;
    }
    const isSaturated = this.utilisation() > SATURATED;
    for (const own of this.tenants.values()) {
      const isBusiest = own.demand > demand / this.tenants.size;
      if (isSaturated && isBusiest) own.limit = Math.max(1, Math.min(own.limit, own.demand) / 2);
      else own.limit *= isBusiest ? 1.25 : 2;
      own.admitWaiting();
    }
    if (this.tenants.size === 0) this.stop();
  }
}

function eventLoopUtilisation(): () => number {
  let last = performance.eventLoopUtilization();
  return () => {
    const before = last;
    last = performance.eventLoopUtilization();
    return performance.eventLoopUtilization(last, before).utilization;
  };
}
