// This module reads the prices that a deployment sets itself.
import { isObject, quote } from '#libs/events';
import type { Rates } from './table.js';

/** By the model's name in lower case. */
export type PriceOverrides = Map<string, Rates>;

const FIELDS = ['input', 'cached_input', 'cache_write', 'output'];
const EXAMPLE = '{"my-model":{"input":2,"cached_input":0.5,"output":10}}';

/** Takes JSON, in dollars for a million tokens. */
export function parseOverrides(json: string): PriceOverrides {
  const given: unknown = JSON.parse(json);
  if (!isObject(given)) throw new Error(`It must be an object such as ${EXAMPLE}.`);
  return new Map(Object.entries(given).map(([model, price]) => [model.toLowerCase(), ratesOf(model, price)]));
}

function ratesOf(model: string, price: unknown): Rates {
  if (!isObject(price)) throw new Error(`The price of ${quote(model)} must be an object, as in ${EXAMPLE}.`);
  const unknown = Object.keys(price).find((field) => !FIELDS.includes(field));
  if (unknown !== undefined)
    throw new Error(`${quote(model)} has the field ${quote(unknown)}; the fields are ${FIELDS.join(', ')}.`);
  const rate = (field: string, fallback?: unknown): number => {
    const dollars = price[field] ?? fallback;
    if (typeof dollars === 'number' && dollars >= 0 && Number.isFinite(dollars)) return dollars / 1e6;
    throw new Error(`${quote(model)} needs "${field}": the dollars for a million tokens, as a number from 0 up.`);
  };
  return {
    input: rate('input'),
    cached_input: rate('cached_input', price.input),
    cache_write: rate('cache_write', price.input),
    output: rate('output'),
    reasoning: rate('output'),
  };
}
