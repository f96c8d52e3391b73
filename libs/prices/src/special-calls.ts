// This module picks out the calls whose price does not follow from their run's sums.
import { TOKEN_FIELDS, type ModelCall, type Usage } from '#libs/events';
import { DAY, HALF_HOUR, listedModel } from './table.js';

/**
 * The tokens of a run's calls that lack the model's base rates, which are those of the first tier at the start of the
 * day on which the run was created. They are part of the run's sums too.
 */
export interface SpecialCall extends Usage {
  model: string;
  /** A time that has the calls' prices, in Unix milliseconds. */
  time: number;
  /** Each call had more input tokens than this. */
  tier: number;
}

export function startOfDay(time: number): number {
  return Math.floor(time / DAY) * DAY;
}

export class SpecialCalls {
  readonly #sums = new Map<string, SpecialCall>();
  readonly #baseTime: number;

  constructor(createdMs: number) {
    this.#baseTime = startOfDay(createdMs);
  }

  add({ model, usage, timestamp, isTotal }: ModelCall): void {
    const listed = listedModel(model);
    if (!listed) return;
    const calledAt = Math.floor(Date.parse(timestamp) / HALF_HOUR) * HALF_HOUR;
    const period = listed.periodOf(calledAt);
    const time = period === listed.periodOf(this.#baseTime) ? this.#baseTime : calledAt;
    const tier = isTotal ? 0 : listed.tierOf(usage.input_tokens);
    if (time === this.#baseTime && tier === 0) return;
    const key = `${period} ${tier} ${model}`;
    const sum = this.#sums.get(key);
    if (sum) for (const field of TOKEN_FIELDS) sum[field] += usage[field];
    else this.#sums.set(key, { ...usage, model, time, tier });
  }

  list(): SpecialCall[] {
    return [...this.#sums.values()];
  }
}
