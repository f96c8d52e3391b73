// Follows the chunks of one chat completion. Its first choice is the answer, and the others are kept as they came.
import { isObject, type JsonObject } from '#libs/events';
import { count, type EventWriter, type FinishReason } from '../../core/input/event-writer.js';
import { isFilled, ModelCall, unlistedReason } from '../../core/input/model-call.js';
import { listOf, objectOf, textOfBlocks, without } from '../../core/values.js';
import { openaiTokens } from '../openai-usage.js';
import { ExecutedTools } from './executed-tools.js';
import { FunctionCalls } from './function-calls.js';

const FINISH_REASONS = new Map<unknown, FinishReason>([
  ['stop', 'stop'],
  ['eos', 'stop'],
  ['length', 'length'],
  ['model_length', 'length'],
  ['model_context_window_exceeded', 'length'],
  ['tool_calls', 'tool-calls'],
  ['function_call', 'tool-calls'],
  ['content_filter', 'content-filter'],
  ['sensitive', 'content-filter'],
  ['insufficient_system_resource', 'error'],
]);
const CONTENT_FIELDS = ['content', 'refusal', 'reasoning', 'reasoning_content', 'reasoning_text', 'reasoning_details'];
const OUTPUT_FIELDS = [...CONTENT_FIELDS, 'tool_calls', 'function_call', 'executed_tools'];
const DELTA_FIELDS = new Set([...OUTPUT_FIELDS, 'audio', 'role', 'annotations', 'index']);
const CHOICE_FIELDS = new Set(['index', 'delta', 'message', 'text', 'logprobs']);
/** `obfuscation` is random padding. */
const CHUNK_FIELDS = new Set(['id', 'object', 'model', 'choices', 'obfuscation']);

export class Completion {
  private readonly call: ModelCall;
  private readonly functions: FunctionCalls;
  private readonly executed: ExecutedTools;
  /** Whether each choice, by its index, has had its finish reason. */
  private readonly choices = new Map<number, boolean>();
  private readonly reasoningDetails: JsonObject[] = [];
  private idIsSteady = false;

  constructor(private readonly out: EventWriter) {
    this.call = new ModelCall(out);
    this.functions = new FunctionCalls(out, this.call);
    this.executed = new ExecutedTools(out, this.call);
  }

  /** Counts with no choice before them are the tail of a call that finished in an earlier body. */
  get isFinished(): boolean {
    if (this.choices.size === 0) return this.call.tokens !== undefined;
    for (const finished of this.choices.values()) if (!finished) return false;
    return true;
  }

  /** Whether a chunk begins another call. Ids alone do not tell: some vendors have none, and some one for each chunk. */
  isFollowedBy(chunk: JsonObject): boolean {
    const { id } = this.call.vendor;
    const hasOtherId = isFilled(chunk.id) && id !== undefined && chunk.id !== id;
    if (!hasOtherId && !this.isFinished) return false;
    const [choice] = listOf(chunk.choices);
    if (!choice) return chunk.prompt_filter_results != null && !chunk.usage;
    if (!choice.delta && choice.message) return true;
    const delta = objectOf(choice.delta);
    const hasOutput =
      OUTPUT_FIELDS.some((field) => holdsSomething(delta[field])) || isFilled(objectOf(delta.audio).transcript);
    if (!this.isFinished) return this.idIsSteady || (isFilled(delta.role) && !hasOutput && !choice.finish_reason);
    if (hasOtherId) return hasOutput || !(chunk.usage || choice.finish_reason);
    const isRepeatedChoice = this.choices.has(count(choice.index)) || this.choices.size === 0;
    return hasOutput && isRepeatedChoice && (id === undefined || !choice.finish_reason);
  }

  /** A chunk that `failed` finishes nothing, whatever its finish reason. */
  read(chunk: JsonObject, failed: boolean): void {
    const { call } = this;
    if (isFilled(chunk.id)) {
      this.idIsSteady ||= chunk.id === call.vendor.id;
      call.vendor.id = chunk.id;
    }
    if (isFilled(chunk.model)) call.model = chunk.model;
    call.note(chunk, CHUNK_FIELDS);
    this.readUsage(chunk.usage ?? (isObject(chunk.x_groq) ? chunk.x_groq.usage : undefined));
    for (const choice of listOf(chunk.choices)) this.readChoice(choice, failed);
  }

  close(): void {
    if (this.call.finishReason && this.call.finishReason !== 'error') this.endMessage();
    if (this.reasoningDetails.length > 0) this.call.vendor.reasoning_details = this.reasoningDetails;
    this.citeSearchResults();
    this.call.close(this.isFinished);
  }

  private readUsage(usage: unknown): void {
    if (isObject(usage)) this.call.tokens = openaiTokens(usage, this.call.model);
  }

  private readChoice(choice: JsonObject, failed: boolean): void {
    const index = count(choice.index);
    const finishes = isFilled(choice.finish_reason);
    const endsAudio = isAudioEnd(objectOf(choice.delta));
    if (finishes || endsAudio || !this.choices.has(index)) this.choices.set(index, finishes || endsAudio);
    if (index !== 0) return this.out.keep('choice', choice, this.call.message.context);

    this.call.note(choice, CHOICE_FIELDS);
    this.readUsage(choice.usage);
    this.call.text(choice.text);
    this.readDelta(objectOf(choice.delta ?? choice.message));
    if (choice.logprobs) this.out.keep('logprobs', choice.logprobs, this.call.message.context);
    if (endsAudio && !failed) this.call.finishReason ??= 'stop';
    if (!finishes && !choice.error) return;

    const reason =
      failed || choice.error
        ? 'error'
        : (FINISH_REASONS.get(choice.finish_reason) ?? unlistedReason(choice.finish_reason));
    this.call.finishReason = reason;
    if (reason !== 'error') this.endMessage();
    else if (failed) return;
    else if (choice.error) this.out.fail(choice.error);
    else this.out.failFor(choice.finish_reason);
  }

  private readDelta(delta: JsonObject): void {
    const { call } = this;
    this.readReasoning(delta);
    for (const tool of listOf(delta.executed_tools)) this.executed.read(tool);
    if (Array.isArray(delta.content)) for (const part of listOf(delta.content)) this.readPart(part);
    else call.text(delta.content);
    if (isObject(delta.audio)) this.readAudio(delta.audio, holdsSomething(delta.content));
    if (isFilled(delta.refusal)) {
      call.text(delta.refusal);
      call.message.attach('text', 'text', { refusal: true });
      call.refused = true;
    }
    for (const annotation of listOf(delta.annotations))
      this.out.citation(objectOf(annotation.url_citation ?? annotation), annotation, call.message.context);
    for (const piece of listOf(delta.tool_calls)) this.functions.read(piece);
    if (isObject(delta.function_call)) this.functions.read({ function: delta.function_call });
    for (const field in delta) {
      const isUnknown = !DELTA_FIELDS.has(field) && holdsSomething(delta[field]);
      if (isUnknown) this.out.keep('delta', { [field]: delta[field] }, call.message.context);
    }
  }

  private readAudio(audio: JsonObject, hasText: boolean): void {
    if (!hasText) this.call.text(audio.transcript);
    const rest = hasText ? audio : without(audio, 'transcript');
    if (Object.values(rest).some(holdsSomething)) this.out.keep('delta', { audio: rest }, this.call.message.context);
  }

  /** Vendors that fill several of these fields put the same text in each. */
  private readReasoning(delta: JsonObject): void {
    const plain = delta.reasoning_content || delta.reasoning || delta.reasoning_text;
    if (isFilled(plain)) this.call.reasoning(plain);
    else if (plain) this.out.keep('delta', { reasoning: plain }, this.call.message.context);
    for (const { text, summary, ...detail } of listOf(delta.reasoning_details)) {
      if (!isFilled(plain)) this.call.reasoning(text ?? summary);
      if (detail.signature || !isFilled(text ?? summary)) this.reasoningDetails.push(detail);
    }
  }

  /** Mistral's content may be a list of parts. */
  private readPart(part: JsonObject): void {
    if (part.type === 'text') this.call.text(part.text);
    else if (part.type === 'thinking') this.call.reasoning(textOfBlocks(part.thinking));
    else this.out.keep(part.type, part, this.call.message.context);
  }

  private endMessage(): void {
    this.call.endTexts();
    this.executed.end();
    this.functions.end();
  }

  /** Perplexity repeats its sources in every chunk, so only the last list counts. */
  private citeSearchResults(): void {
    const { vendor, message } = this.call;
    const results = listOf(vendor.search_results);
    const urls: unknown[] = Array.isArray(vendor.citations) ? vendor.citations : [];
    const cited = urls.filter(isFilled).map((url) => results.find((result) => result.url === url) ?? { url });
    for (const source of new Set([...cited, ...results])) this.out.citation(source, source, message.context);
  }
}

/** A spoken answer may have no finish reason, and end on a delta that only says when its audio expires. */
function isAudioEnd({ audio, content }: JsonObject): boolean {
  if (!isObject(audio) || audio.expires_at == null) return false;
  return (audio.id ?? audio.data ?? audio.transcript ?? content) == null;
}

function holdsSomething(value: unknown): boolean {
  return Array.isArray(value) ? value.length > 0 : value != null && value !== '';
}
