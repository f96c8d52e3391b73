// Reads Anthropic's token counts and stop reasons, which Claude Code gives in the same words.
import type { JsonObject } from '#libs/events';
import { count, type FinishReason, type TokenCounts } from '../../core/input/event-writer.js';
import { unlistedReason } from '../../core/input/model-call.js';
import { objectOf } from '../../core/values.js';

const FINISH_REASONS = new Map<unknown, FinishReason>([
  ['end_turn', 'stop'],
  ['stop_sequence', 'stop'],
  ['max_tokens', 'length'],
  ['model_context_window_exceeded', 'length'],
  ['tool_use', 'tool-calls'],
  ['refusal', 'content-filter'],
]);

export function finishReasonOf(stopReason: unknown): FinishReason | undefined {
  return stopReason == null ? undefined : (FINISH_REASONS.get(stopReason) ?? unlistedReason(stopReason));
}

/** Anthropic's `input_tokens` leaves out those read from the cache and those written to it. */
export function tokensOf(usage: JsonObject): TokenCounts {
  const cached = count(usage.cache_read_input_tokens);
  const cacheWrite = count(usage.cache_creation_input_tokens);
  return {
    input: count(usage.input_tokens) + cacheWrite + cached,
    output: count(usage.output_tokens),
    cached,
    cacheWrite,
    reasoning: count(objectOf(usage.output_tokens_details).thinking_tokens),
  };
}
