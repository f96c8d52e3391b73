// This library says what tokens cost. It does no I/O: the table of prices is the one that its package was built with.
export { parseOverrides, type PriceOverrides } from './overrides.js';
export { Prices, roundCost, type PricedRun } from './prices.js';
export { SpecialCalls, type SpecialCall } from './special-calls.js';
