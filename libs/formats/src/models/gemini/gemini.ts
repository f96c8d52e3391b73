// Translates Gemini's generateContent, streamed or whole. The first candidate is the answer; the others are kept.
import { isObject, type JsonObject } from '#libs/events';
import { count, type EventWriter, type FinishReason, type TokenCounts } from '../../core/input/event-writer.js';
import type { InputFormat, Translator } from '../../core/input/input-format.js';
import { isFilled, isUntyped, ModelCall, unlistedReason } from '../../core/input/model-call.js';
import { asId, asText, listOf, objectOf } from '../../core/values.js';
import { Parts } from './parts.js';

/** `sdkHttpResponse` holds the HTTP headers, which the SDK adds to each chunk. */
const CHUNK_FIELDS = new Set(['candidates', 'modelVersion', 'sdkHttpResponse']);
const CANDIDATE_FIELDS = new Set(['content', 'index', 'logprobsResult']);
const FILTERED = /SAFETY|RECITATION|BLOCKLIST|PROHIBITED_CONTENT|SPII|MODEL_ARMOR/;
const FAILED = /MALFORMED|UNEXPECTED_TOOL_CALL|TOO_MANY_TOOL_CALLS|MISSING_THOUGHT_SIGNATURE/;

export const gemini: InputFormat = {
  name: 'gemini',
  recognise(record) {
    if (!isObject(record) || record.type !== undefined) return undefined;
    if (!isChunk(record)) return isUntyped(record) && isObject(record.error) ? 'perhaps' : undefined;
    if (record.usageMetadata || record.promptFeedback || record.modelVersion) return 'surely';
    const [candidate] = listOf(record.candidates);
    return isObject(candidate?.content) || candidate?.finishReason ? 'surely' : 'perhaps';
  },
  translator: (out) => new GeminiTranslator(out),
};

class GeminiTranslator implements Translator {
  /** It stays open after its finish reason, because its counts may follow. */
  private call: ModelCall | undefined;
  /** Whether each candidate of the call, by its index, has had its finish reason. */
  private readonly candidates = new Map<number, boolean>();
  private readonly cited = new Set<string>();
  private readonly parts: Parts;

  constructor(private readonly out: EventWriter) {
    this.parts = new Parts(out);
  }

  get complete(): boolean {
    for (const finished of this.candidates.values()) if (!finished) return false;
    return this.candidates.size > 0;
  }

  read(record: unknown, frame?: string): void {
    const chunk = objectOf(record);
    if (chunk.error) return this.out.fail(chunk.error);
    if (!isChunk(chunk)) return this.out.keep(chunk.type ?? frame, record);
    const candidates = listOf(chunk.candidates);
    if (this.call && this.goesOnAfterFinish(this.call, chunk, candidates[0])) {
      this.candidates.set(0, false);
      this.call.finishReason = undefined;
    } else if (this.call && this.beginsCall(this.call, chunk, candidates[0])) {
      if (!this.complete) this.out.brokeOff();
      this.end();
    }
    const call = (this.call ??= new ModelCall(this.out));
    call.model ??= chunk.modelVersion;
    call.note(chunk, CHUNK_FIELDS);
    call.tokens = tokensOf(objectOf(chunk.usageMetadata)) ?? call.tokens;
    for (const candidate of candidates) this.readCandidate(call, candidate);
    if (isObject(chunk.promptFeedback)) this.readFeedback(call, chunk.promptFeedback);
  }

  end(): void {
    const { call } = this;
    if (call?.finishReason && call.finishReason !== 'error') call.endTexts();
    call?.close();
    this.call = undefined;
    this.parts.dropUnfinished();
    this.candidates.clear();
    this.cited.clear();
  }

  /**
   * Gemini may say STOP before it runs a tool of its own, and then go on. Its counts keep growing, which tells that from
   * a second call under the same id.
   */
  private goesOnAfterFinish(call: ModelCall, chunk: JsonObject, candidate: JsonObject | undefined): boolean {
    if (call.finishReason !== 'stop' || !candidate || count(candidate.index) !== 0) return false;
    if (!isFilled(chunk.responseId) || chunk.responseId !== call.vendor.responseId) return false;
    const parts = listOf(objectOf(candidate.content).parts);
    if (parts.some((part) => part.codeExecutionResult || part.toolResponse)) return true;
    const output = tokensOf(objectOf(chunk.usageMetadata))?.output ?? 0;
    return hasOutput(candidate) && output > (call.tokens?.output ?? Infinity);
  }

  /** Some models put a finish reason in every chunk. After a call, the SDK may add the results of tools that it ran. */
  private beginsCall(call: ModelCall, { responseId }: JsonObject, candidate: JsonObject | undefined): boolean {
    // The SDK joins a long answer's requests: it takes out their finish reasons, and sums their counts.
    if (call.vendor.continuationToken && !this.complete) return false;
    if (call.vendor.finishReason === 'CONTINUATION' && candidate) return true;
    const hasIds = isFilled(responseId) && isFilled(call.vendor.responseId);
    if (hasIds && responseId !== call.vendor.responseId) return true;
    if (!candidate || !this.complete || !this.candidates.has(count(candidate.index))) return false;
    return hasOutput(candidate) && !(hasIds && candidate.finishReason);
  }

  private readCandidate(call: ModelCall, candidate: JsonObject): void {
    const index = count(candidate.index);
    const reason = finishReasonOf(candidate.finishReason);
    if (reason || !this.candidates.has(index)) this.candidates.set(index, reason !== undefined);
    if (index !== 0) return this.out.keep('candidate', candidate, call.message.context);

    call.note(candidate, CANDIDATE_FIELDS);
    for (const part of listOf(objectOf(candidate.content).parts)) this.parts.read(call, part);
    if (candidate.groundingMetadata || candidate.citationMetadata) this.cite(call, candidate);
    if (candidate.logprobsResult) this.out.keep('logprobs', candidate.logprobsResult, call.message.context);
    if (!reason) return;
    call.finishReason = reason;
    if (reason !== 'error') return this.parts.cutOffUnfinished();
    const code = asText(candidate.finishReason);
    this.out.fail({ code, message: asId(candidate.finishMessage) ?? `The model stopped with ${code}.` });
  }

  private readFeedback(call: ModelCall, { blockReason, blockReasonMessage }: JsonObject): void {
    if (!isFilled(blockReason)) return;
    call.finishReason = 'content-filter';
    this.candidates.set(0, true);
    const message = asId(blockReasonMessage) ?? `The prompt was blocked: ${blockReason}.`;
    this.out.fail({ code: blockReason, message });
  }

  /** Later chunks may repeat the sources of earlier ones. */
  private cite(call: ModelCall, candidate: JsonObject): void {
    const { citations, citationSources } = objectOf(candidate.citationMetadata);
    const { groundingChunks } = objectOf(candidate.groundingMetadata);
    for (const source of [...listOf(groundingChunks), ...listOf(citations ?? citationSources)]) {
      const key = asText(source);
      if (this.cited.has(key)) continue;
      this.cited.add(key);
      const place = objectOf(source.web ?? source.retrievedContext ?? source.maps ?? source.image ?? source);
      this.out.citation({ url: place.uri ?? place.sourceUri, title: place.title }, source, call.message.context);
    }
  }
}

function isChunk(record: JsonObject): boolean {
  return Array.isArray(record.candidates) || isObject(record.usageMetadata) || isObject(record.promptFeedback);
}

function hasOutput({ content }: JsonObject): boolean {
  return listOf(objectOf(content).parts).some((part) => part.text || part.functionCall);
}

function finishReasonOf(reason: unknown): FinishReason | undefined {
  if (!isFilled(reason) || reason === 'FINISH_REASON_UNSPECIFIED') return undefined;
  if (reason === 'STOP') return 'stop';
  if (reason === 'MAX_TOKENS' || reason === 'CONTINUATION') return 'length';
  if (FAILED.test(reason)) return 'error';
  return FILTERED.test(reason) ? 'content-filter' : unlistedReason(reason);
}

/** Gemini counts thoughts apart from the output, and the results of its own tools apart from the prompt. */
function tokensOf(usage: JsonObject): TokenCounts | undefined {
  const reasoning = count(usage.thoughtsTokenCount);
  const input = count(usage.promptTokenCount) + count(usage.toolUsePromptTokenCount);
  const output = count(usage.candidatesTokenCount) + reasoning;
  return input + output > 0 ? { input, output, cached: count(usage.cachedContentTokenCount), reasoning } : undefined;
}
