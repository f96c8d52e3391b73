// Reads the token counts of OpenAI's two APIs, and of the vendors that imitate them.
import type { JsonObject } from '#libs/events';
import { count, type TokenCounts } from '../core/input/event-writer.js';
import { objectOf } from '../core/values.js';

export function openaiTokens(usage: JsonObject, model: unknown): TokenCounts {
  const inputDetails = objectOf(usage.prompt_tokens_details ?? usage.input_tokens_details);
  const outputDetails = objectOf(usage.completion_tokens_details ?? usage.output_tokens_details);
  const input = count(usage.prompt_tokens ?? usage.input_tokens);
  const output = count(usage.completion_tokens ?? usage.output_tokens);
  const cached = count(
    inputDetails.cached_tokens ??
      usage.prompt_cache_hit_tokens ??
      usage.cached_tokens ??
      usage.num_cached_tokens ??
      usage.cache_read_input_tokens,
  );
  const cacheWrite = count(
    inputDetails.cache_write_tokens ??
      inputDetails.cache_creation_tokens ??
      inputDetails.cache_creation_input_tokens ??
      usage.cache_creation_input_tokens,
  );
  const total = count(usage.total_tokens);
  // Gemini's imitation of the API has its thoughts in the total, and nowhere else.
  const isGemini = typeof model === 'string' && model.includes('gemini');
  const onlyInTotal = isGemini ? Math.max(total - input - output, 0) : 0;
  const reasoning = count(outputDetails.reasoning_tokens ?? usage.reasoning_tokens ?? onlyInTotal);
  // xAI leaves reasoning out of the output, which only the sums give away.
  const isCountedApart = total === input + output + reasoning || (reasoning > output && total !== input + output);
  return { input, output: isCountedApart ? output + reasoning : output, cached, cacheWrite, reasoning };
}
