// This module prices tokens. No cost is stored, so a change of prices applies to past runs at once.
import { TOKEN_FIELDS, type ModelMetrics, type Usage } from '#libs/events';
import type { PriceOverrides } from './overrides.js';
import { startOfDay, type SpecialCall } from './special-calls.js';
import { listedModel, type Rates } from './table.js';

export interface PricedRun {
  created_ms: number;
  models: ModelMetrics[];
  special_calls: SpecialCall[] | null;
}

/** All amounts are in dollars, and null where a price is unknown. */
export class Prices {
  constructor(private readonly overrides: PriceOverrides = new Map()) {}

  ofRun({ created_ms, models, special_calls }: PricedRun): number | null {
    let sum = 0;
    for (const used of models) {
      const cost = this.atBaseRates(used, created_ms);
      // A model that was called and reported no tokens was not free.
      if (cost === null || (used.model !== null && !hasTokens(used))) return null;
      sum += cost;
    }
    for (const call of special_calls ?? []) sum += this.surcharge(call, created_ms);
    return roundCost(sum);
  }

  /** For the sums of one run, or of many that were created on the same day. */
  atBaseRates(used: ModelMetrics, createdMs: number): number | null {
    if (!hasTokens(used)) return 0;
    const rates = used.model === null ? undefined : this.#rates(used.model, startOfDay(createdMs), 0);
    return rates ? costOf(used, rates) : null;
  }

  /** What the calls cost beyond their base rates. It may be negative. */
  surcharge(call: SpecialCall, createdMs: number): number {
    const [rates, base] = [this.#rates(call.model, call.time, call.tier), this.atBaseRates(call, createdMs)];
    return rates && base !== null ? costOf(call, rates) - base : 0;
  }

  #rates(model: string, time: number, tier: number): Rates | undefined {
    const own = this.overrides.get(model.toLowerCase());
    if (own) return own;
    const listed = listedModel(model);
    return listed && (this.overrides.get(listed.id.toLowerCase()) ?? listed.rates(time, tier));
  }
}

function hasTokens(usage: Usage): boolean {
  return TOKEN_FIELDS.some((field) => usage[field]);
}

/** Drops the noise of floating point. */
export function roundCost(dollars: number): number {
  return Math.max(Number(dollars.toFixed(10)), 0);
}

/** Input includes the cached and cache-write tokens, and output the reasoning ones. */
function costOf(usage: Usage, rates: Rates): number {
  // An earlier release stored no count of cache writes.
  const { input_tokens, cached_input_tokens, cache_write_tokens = 0, output_tokens, reasoning_tokens } = usage;
  return (
    Math.max(input_tokens - cached_input_tokens - cache_write_tokens, 0) * rates.input +
    cached_input_tokens * rates.cached_input +
    cache_write_tokens * rates.cache_write +
    output_tokens * rates.output +
    reasoning_tokens * (rates.reasoning - rates.output)
  );
}
