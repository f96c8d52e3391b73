import { calcPrice, waitForUpdate } from '@pydantic/genai-prices';
import { parseOverrides, Prices, SpecialCalls } from './index.js';

const NOON = Date.parse('2026-01-15T12:10:00Z');
const tokens = (input_tokens: number, output_tokens = 0, cached_input_tokens = 0, cache_write_tokens = 0) => ({
  input_tokens,
  output_tokens,
  cached_input_tokens,
  cache_write_tokens,
  reasoning_tokens: 0,
});

function costOf(model: string, usage, { time = NOON, created = time, own = {}, isTotal = false } = {}) {
  const calls = new SpecialCalls(created);
  calls.add({ model, usage, timestamp: new Date(time).toISOString(), isTotal });
  const run = { created_ms: created, models: [{ model, ...usage }], special_calls: calls.list() };
  return new Prices(parseOverrides(JSON.stringify(own))).ofRun(run);
}

function packagePrice(model: string, usage, time = NOON, providerId?: string) {
  const { cached_input_tokens: cache_read_tokens, reasoning_tokens, ...same } = usage;
  return calcPrice({ ...same, cache_read_tokens }, model, { timestamp: new Date(time), providerId })!.total_price;
}

test.each([
  ['gpt-4o-2024-08-06', 'gpt-4o'],
  ['claude-sonnet-4-5-20250929', 'claude-sonnet-4-5'],
  ['deepseek-chat', 'deepseek-chat'],
  ['o3', 'o3'],
  ['openai/gpt-4o', 'gpt-4o'],
  ['google-gla:gemini-2.5-pro', 'gemini-2.5-pro'],
  ['models/gemini-2.5-pro', 'gemini-2.5-pro'],
  ['us.anthropic.claude-sonnet-4-20250514-v1:0', 'us.anthropic.claude-sonnet-4-20250514-v1:0', 'aws'],
])('a call of %s costs what the package says, at any size and time', (...row) => {
  const [name, listed, provider] = row;
  const created = Date.parse('2025-06-09T23:00:00Z');
  for (const time of [created, created + 89 * 60_000, created + 91 * 60_000, NOON])
    for (const size of [1_000, 199_999, 200_000, 200_001, 600_000]) {
      const usage = tokens(size, 700, 300, 200);
      expect(costOf(name, usage, { time, created })).toBeCloseTo(packagePrice(listed, usage, time, provider), 9);
    }
});

test('every price that depends on the time changes on a half hour', async () => {
  const prices = (await waitForUpdate())!.flatMap(({ models }) => models.flatMap((model) => model.prices));
  const times = prices.flatMap(({ constraint = {} }) => [constraint.start_time, constraint.end_time]).filter(Boolean);
  expect(times.length).toBeGreaterThan(0);
  for (const time of times) expect(time).toMatch(/^\d\d:[03]0:00Z$/);
});

test("a run's total is not taken for one large call", () => {
  const each = packagePrice('claude-sonnet-4-5', tokens(100_000));
  expect(costOf('claude-sonnet-4-5', tokens(300_000), { isTotal: true })).toBeCloseTo(3 * each, 9);
});

test('an unknown price or count is null, and a price of 0 or no call is 0', () => {
  for (const model of ['unheard-of', 'ollama/gpt-oss:20b', 'deepseek-r1:8b', 'constructor'])
    expect(costOf(model, tokens(1))).toBeNull();
  expect(costOf('gpt-4o', tokens(0))).toBeNull();
  expect(new Prices().ofRun({ created_ms: NOON, models: [], special_calls: null })).toBe(0);
  expect(costOf('free', tokens(9, 9), { own: { free: { input: 0, output: 0 } } })).toBe(0);
});

test("an override replaces all tiers, and covers the model's dated names", () => {
  const own = { 'claude-sonnet-4-5': { input: 2, cached_input: 0.5, output: 10 } };
  expect(costOf('claude-sonnet-4-5-20250929', tokens(3e6, 1e6, 1e6, 1e6), { own })).toBe(14.5);
});

test.each([
  ['[]', 'must be an object'],
  ['{"m":2}', 'The price of "m"'],
  ['{"m":{"input":1,"ouput":2}}', 'has the field "ouput"'],
  ['{"m":{"input":1}}', 'needs "output"'],
  ['{"m":{"input":-1,"output":1}}', 'needs "input"'],
  ['{"m":{"input":1,"output":1,"cached_input":"1"}}', 'needs "cached_input"'],
])('%s is refused', (json, reason) => expect(() => parseOverrides(json)).toThrow(reason));
