// This module holds the one rule by which tenants share a pool, such as memory or connections.
import { DEFAULT_TENANT } from '../run/run-key.js';

/**
 * Counts what each tenant holds of a pool. A tenant gets more only if as much stays free as it holds already, so one
 * busy tenant gets half, two get a third each, and a newcomer finds room without anything being taken back.
 */
export class Shares {
  used = 0;
  private readonly held = new Map<string, number>();
  private hasTenants = false;

  /** False until a tenant other than the default one has asked. Until then that one may fill the pool. */
  appliesTo(tenant: string): boolean {
    return (this.hasTenants ||= tenant !== DEFAULT_TENANT);
  }

  /** `own` is what the asking work holds itself. It is left out, so that work which fits the pool can always run alone. */
  admits(tenant: string, amount: number, capacity: number, own = 0): boolean {
    const keptFree = this.appliesTo(tenant) ? (this.held.get(tenant) ?? 0) - own : 0;
    return this.used + amount + keptFree <= capacity;
  }

  /** A negative amount gives back. */
  add(tenant: string, amount: number): void {
    this.used += amount;
    const held = (this.held.get(tenant) ?? 0) + amount;
    if (held > 0) this.held.set(tenant, held);
    else this.held.delete(tenant);
  }
}
