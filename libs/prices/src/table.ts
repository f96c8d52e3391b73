// This module looks models up in @pydantic/genai-prices. Its calculation is too slow to run for each call, so it is
// asked once for the rates of each model, period and tier.
import { calcPrice, type ModelInfo, type Usage } from '@pydantic/genai-prices';
import { LRUCache } from 'lru-cache';

/** Dollars for one token of each kind. */
export interface Rates {
  input: number;
  cached_input: number;
  cache_write: number;
  output: number;
  reasoning: number;
}

export const DAY = 86_400_000;
/** Prices that depend on the time of day change only at multiples of this. */
export const HALF_HOUR = 1_800_000;
const MILLION = 1e6;
/** As in `openai/gpt-4o` and `google-gla:gemini-2.5-pro`. */
const PREFIXED = /^([^/:]+)[/:](.+)$/;
/** As in `us.anthropic.claude-sonnet-4-20250514-v1:0`. */
const OF_BEDROCK = /^([a-z-]+\.){1,2}[a-z].*\d:\d+$|^([a-z-]+\.)?anthropic\./;

/** As Ollama names a model that runs on one's own machine, such as `deepseek-r1:8b`. */
const TAGGED = /^[^/:]+:[^/:]+$/;

export class ListedModel {
  readonly id: string;
  readonly #startDates: number[] = [];
  readonly #tierStarts: number[] = [];
  readonly #rates = new Map<string, Rates | undefined>();
  #variesByHour = false;

  constructor(
    private readonly name: string,
    private readonly providerId: string,
    { id, prices }: ModelInfo,
  ) {
    this.id = id;
    for (const { constraint, prices: units } of Array.isArray(prices) ? prices : [{ prices, constraint: undefined }]) {
      if (constraint?.type === 'start_date') this.#startDates.push(Date.parse(constraint.start_date));
      else if (constraint) this.#variesByHour = true;
      for (const price of Object.values(units))
        if (typeof price === 'object') this.#tierStarts.push(...price.tiers.map(({ start }) => start));
    }
  }

  /** Equal for two times that have the same prices. */
  periodOf(time: number): string {
    const changes = this.#startDates.filter((start) => start <= time).length;
    return `${changes} ${this.#variesByHour ? Math.floor((time % DAY) / HALF_HOUR) : ''}`;
  }

  /** The number of input tokens above which the tier of such a call begins. It is 0 for the first tier. */
  tierOf(inputTokens: number): number {
    return Math.max(0, ...this.#tierStarts.filter((start) => start < inputTokens));
  }

  rates(time: number, tier: number): Rates | undefined {
    const key = `${this.periodOf(time)} ${tier}`;
    if (!this.#rates.has(key)) this.#rates.set(key, this.#calculate(new Date(time), tier + 1));
    return this.#rates.get(key);
  }

  #calculate(timestamp: Date, size: number): Rates | undefined {
    const { name, providerId } = this;
    const price = (usage: Usage): number =>
      calcPrice({ input_tokens: size, ...usage }, name, { providerId, timestamp })!.total_price;
    // A fee for each request does not follow from tokens.
    if (price({ input_tokens: 0 }) > 0) return undefined;
    const input = price({});
    return {
      input: input / size,
      cached_input: price({ cache_read_tokens: size }) / size,
      cache_write: price({ cache_write_tokens: size }) / size,
      output: (price({ output_tokens: MILLION }) - input) / MILLION,
      reasoning: (price({ output_tokens: MILLION, output_reasoning_tokens: MILLION }) - input) / MILLION,
    };
  }
}

const known = new LRUCache<string, ListedModel | false>({ max: 10_000, memoMethod: (name) => find(name) ?? false });

export function listedModel(name: string): ListedModel | undefined {
  return known.memo(name) || undefined;
}

/** A prefix names who is paid, so `ollama/…` never gets the price of a vendor that hosts the same model. */
function find(name: string): ListedModel | undefined {
  const [, prefix, rest = ''] = PREFIXED.exec(name) ?? [];
  if (prefix === 'models') return lookUp(rest, 'google');
  return (
    (prefix === undefined ? undefined : lookUp(rest, prefix)) ??
    (TAGGED.test(name) && !OF_BEDROCK.test(name) ? undefined : lookUp(name)) ??
    (OF_BEDROCK.test(name) ? lookUp(name, 'aws') : undefined) ??
    (name.includes('/') ? lookUp(name, 'openrouter') : undefined)
  );
}

function lookUp(name: string, providerId?: string): ListedModel | undefined {
  const found = calcPrice({}, name, { providerId });
  return found ? new ListedModel(name, found.provider.id, found.model) : undefined;
}
