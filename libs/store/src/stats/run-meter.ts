// This module folds a run's events into its metrics as they are stored and priced.
import { MetricsFold, TOKEN_FIELDS, type RunMetrics, type Usage } from '#libs/events';
import { SpecialCalls, type SpecialCall } from '#libs/prices';
import { queryableText } from '../queryable.js';

const LONGEST_NAME = 256;
/** Far above any true count, and low enough that sums stay exact. */
const MOST_TOKENS = 1e12;

export interface MeteredRun extends RunMetrics {
  created_ms: number;
  special_calls: SpecialCall[] | null;
}

export class RunMeter {
  readonly fold: MetricsFold;
  readonly #calls: SpecialCalls;

  constructor(private readonly createdMs: number) {
    this.#calls = new SpecialCalls(createdMs);
    this.fold = new MetricsFold(
      (name) => queryableText(name.slice(0, LONGEST_NAME)),
      (call) => this.#calls.add(call),
    );
  }

  /** Call it once, after the last event. */
  finish(): MeteredRun {
    const metrics = this.fold.metrics();
    const calls = this.#calls.list();
    for (const usage of [...metrics.models, ...calls]) boundCounts(usage);
    return { ...metrics, created_ms: this.createdMs, special_calls: calls.length > 0 ? calls : null };
  }
}

function boundCounts(usage: Usage): void {
  for (const field of TOKEN_FIELDS) usage[field] = Math.min(Math.max(Math.round(usage[field]) || 0, 0), MOST_TOKENS);
}
