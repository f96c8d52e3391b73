// This module sums runs' metrics as named counters, which can be added to each other and taken away again.
import { RUN_STATUSES, TOKEN_FIELDS, type ModelMetrics, type RunStatus, type ToolMetrics } from '#libs/events';
import { roundCost, type Prices } from '#libs/prices';
import type { CountedRun } from './run-stats.js';

/** The first letter of a name says what is counted, and the rest of what: a status, a time, a model or a tool. */
export type Counter = [name: string, count: number];

export interface Percentiles {
  p50: number | null;
  p95: number | null;
}

export interface Outcomes {
  runs: Record<RunStatus | 'total', number>;
  duration_ms: Percentiles;
  time_to_first_token_ms: Percentiles;
}

export interface Cost {
  /** Null if the price of any part is unknown. */
  cost_usd: number | null;
  known_cost_usd: number;
}

type ModelSums = ModelMetrics & { runs: number; cost_usd: number | null };

/** These are added when a request is answered, and never stored. */
const READ_KIND = { cost: '$', unpricedTokens: '?', ratings: 'n', scores: 'p' };
const KIND = { status: 's', duration: 'd', firstToken: 'f', modelRuns: 'm', calls: 'c', failures: 'x' };
const TOKENS_KIND = {
  input_tokens: 'i',
  output_tokens: 'o',
  cached_input_tokens: 'h',
  cache_write_tokens: 'w',
  reasoning_tokens: 'r',
};
const EXACT_UP_TO_MS = 200;
/** Each step of the histogram is this much above the last, so that a rounded time is off by 1% at most. */
const STEP = 1.015;

export function roundTime(ms: number): number {
  return ms <= EXACT_UP_TO_MS ? ms : Math.round(STEP ** Math.round(Math.log(ms) / Math.log(STEP)));
}

export function countersOf(run: CountedRun, round = roundTime): Counter[] {
  const counters: Counter[] = [[KIND.status + run.status, 1]];
  if (run.duration_ms !== null) counters.push([KIND.duration + round(run.duration_ms), 1]);
  if (run.time_to_first_token_ms !== null) counters.push([KIND.firstToken + round(run.time_to_first_token_ms), 1]);
  for (const used of run.models) {
    const model = used.model ?? '';
    counters.push([KIND.modelRuns + model, 1]);
    for (const field of TOKEN_FIELDS) if (used[field]) counters.push([TOKENS_KIND[field] + model, used[field]]);
  }
  for (const { name, calls, failures } of run.tools) {
    counters.push([KIND.calls + name, calls]);
    if (failures) counters.push([KIND.failures + name, failures]);
  }
  return counters;
}

export function costCounter(model: string, dollars: number): Counter {
  return [READ_KIND.cost + model, dollars];
}

export function feedbackCounters(count: number, sum: number): Counter[] {
  return [
    [READ_KIND.ratings, count],
    [READ_KIND.scores, sum],
  ];
}

/** Adds the cost at base rates to the counters of runs that were created on the day of `time`. */
export function withCosts(counters: Counter[], time: number, prices: Prices): Counter[] {
  const sum = new Counters();
  sum.add(counters.filter(([name]) => name[0] !== KIND.duration && name[0] !== KIND.firstToken));
  const costs = sum.models().map((used): Counter => {
    const [model, dollars] = [used.model ?? '', prices.atBaseRates(used, time)];
    if (dollars !== null) return costCounter(model, dollars);
    return [READ_KIND.unpricedTokens + model, TOKEN_FIELDS.reduce((tokens, field) => tokens + used[field], 0)];
  });
  return [...counters, ...costs];
}

export class Counters {
  readonly #counts = new Map<string, number>();

  add(counters: Iterable<Counter>, sign = 1): void {
    for (const [name, count] of counters) this.#counts.set(name, this.#count(name) + sign * count);
  }

  /** Those that are not zero. */
  list(): Counter[] {
    return [...this.#counts].filter(([, count]) => count !== 0);
  }

  get runs(): number {
    return RUN_STATUSES.reduce((sum, status) => sum + this.#count(KIND.status + status), 0);
  }

  outcomes(): Outcomes {
    const byStatus = RUN_STATUSES.map((status) => [status, this.#count(KIND.status + status)]);
    return {
      runs: Object.fromEntries([['total', this.runs], ...byStatus]) as Outcomes['runs'],
      duration_ms: this.#percentiles(KIND.duration),
      time_to_first_token_ms: this.#percentiles(KIND.firstToken),
    };
  }

  /** The tokens of all models. */
  usage(): Omit<ModelMetrics, 'model'> {
    const sums = TOKEN_FIELDS.map((field) => [field, this.#sumOf(TOKENS_KIND[field])]);
    return Object.fromEntries(sums) as Omit<ModelMetrics, 'model'>;
  }

  cost(): Cost {
    const known = roundCost(this.#sumOf(READ_KIND.cost));
    const isKnown = this.#ofKind(KIND.modelRuns).every(([model, runs]) => runs === 0 || !this.#isUnpriced(model));
    return { cost_usd: isKnown ? known : null, known_cost_usd: known };
  }

  feedback(): { count: number; mean: number | null } {
    const count = this.#count(READ_KIND.ratings);
    return { count, mean: count > 0 ? Math.abs(Number((this.#count(READ_KIND.scores) / count).toFixed(10))) : null };
  }

  /** Most tokens first. */
  models(): ModelSums[] {
    const size = (model: ModelMetrics): number => model.input_tokens + model.output_tokens;
    return this.#ofKind(KIND.modelRuns)
      .map(([model, runs]) => {
        const tokens = TOKEN_FIELDS.map((field) => [field, this.#count(TOKENS_KIND[field] + model)]);
        const cost_usd = this.#isUnpriced(model) ? null : roundCost(this.#count(READ_KIND.cost + model));
        return { model: model || null, runs, ...Object.fromEntries(tokens), cost_usd } as ModelSums;
      })
      .sort((a, b) => size(b) - size(a) || (a.model ?? '').localeCompare(b.model ?? ''));
  }

  /** Most failures first. */
  tools(): ToolMetrics[] {
    return this.#ofKind(KIND.calls)
      .map(([name, calls]) => ({ name, calls, failures: this.#count(KIND.failures + name) }))
      .sort((a, b) => b.failures - a.failures || b.calls - a.calls || a.name.localeCompare(b.name));
  }

  /** Its price is unknown, or it was called and reported no tokens. */
  #isUnpriced(model: string): boolean {
    if (this.#count(READ_KIND.unpricedTokens + model) > 0) return true;
    return model !== '' && !TOKEN_FIELDS.some((field) => this.#count(TOKENS_KIND[field] + model));
  }

  /** By nearest rank, as `percentile_disc` in SQL. */
  #percentiles(kind: string): Percentiles {
    const times = this.#ofKind(kind)
      .map(([ms, count]) => ({ ms: Number(ms), count }))
      .sort((a, b) => a.ms - b.ms);
    const total = times.reduce((sum, { count }) => sum + count, 0);
    const at = (percent: number): number | null => {
      let seen = 0;
      return times.find(({ count }) => (seen += count) * 100 >= total * percent)?.ms ?? null;
    };
    return { p50: at(50), p95: at(95) };
  }

  #sumOf(kind: string): number {
    return this.#ofKind(kind).reduce((sum, [, count]) => sum + count, 0);
  }

  #ofKind(kind: string): Counter[] {
    const found: Counter[] = [];
    for (const [name, count] of this.#counts) if (name[0] === kind) found.push([name.slice(1), count]);
    return found;
  }

  #count(name: string): number {
    return this.#counts.get(name) ?? 0;
  }
}
