// Translates Gemini's Interactions API: its stream's events, or a whole interaction.
import { isObject, type JsonObject } from '#libs/events';
import { count, type EventWriter, type FinishReason, type TokenCounts } from '../../core/input/event-writer.js';
import type { InputFormat, Translator } from '../../core/input/input-format.js';
import { isUntyped, ModelCall, unlistedReason } from '../../core/input/model-call.js';
import { asText, listOf, objectOf } from '../../core/values.js';
import { Steps } from './steps.js';

/** The SDKs repeat parts of the steps as `output_*`, and `input` is the request's. */
const HANDLED = new Set([
  ...['steps', 'model', 'object', 'input', 'sdkHttpResponse'],
  ...['output_text', 'output_image', 'output_audio', 'output_video'],
]);
const UNFINISHED = new Set<unknown>([undefined, 'queued', 'in_progress']);
const FINISH_REASONS = new Map<unknown, FinishReason>([
  ['completed', 'stop'],
  ['requires_action', 'tool-calls'],
  ['incomplete', 'length'],
  ['budget_exceeded', 'length'],
  ['requires_continuation', 'length'],
  ['failed', 'error'],
  ['cancelled', 'error'],
]);

export const geminiInteractions: InputFormat = {
  name: 'gemini-interactions',
  recognise(record) {
    // Agenticstar's events have an `event_type` too.
    if (!isUntyped(record) || record.execution_id !== undefined) return undefined;
    switch (record.event_type) {
      case 'step.delta':
      case 'step.start':
      case 'step.stop':
        return typeof record.index === 'number' ? 'surely' : undefined;
      case 'interaction.created':
      case 'interaction.completed':
        return isObject(record.interaction) ? 'surely' : undefined;
      case 'interaction.status_update':
        return typeof record.status === 'string' ? 'surely' : undefined;
      case 'error':
        return isObject(record.error) ? 'perhaps' : undefined;
      default:
        return isWhole(record) ? 'surely' : undefined;
    }
  },
  translator: (out) => new InteractionsTranslator(out),
};

/** The SDKs continue a long answer in further requests, each an interaction of its own. Together they are one call. */
interface Answer {
  call: ModelCall;
  steps: Steps;
  /** The counts of the requests before the latest. */
  earlier?: TokenCounts;
  /** Whether a further request may go on from here, without repeating any output. */
  isResumable?: boolean;
  hasSteps?: boolean;
}

class InteractionsTranslator implements Translator {
  complete = false;
  private answer: Answer | undefined;

  constructor(private readonly out: EventWriter) {}

  read(value: unknown, frame?: string): void {
    const record = objectOf(value);
    switch (record.event_type) {
      case 'step.delta':
      case 'step.start':
      case 'step.stop':
        return this.readStep(this.answer ?? this.begin(), record);
      case 'interaction.created':
        return this.update(this.begin(), objectOf(record.interaction));
      case 'interaction.status_update': {
        const { status, usage, continuation_token } = record;
        return this.update(this.answer ?? this.begin(), { status, usage, continuation_token });
      }
      case 'interaction.completed':
        return this.finish(this.answer ?? this.begin(), { status: 'completed', ...objectOf(record.interaction) });
      default:
        if (isWhole(record)) this.finish(this.begin(), record);
        else if (record.event_type === 'error' || record.error) this.out.fail(record.error ?? record);
        else this.out.keep(record.event_type ?? record.type ?? frame, value);
    }
  }

  end(): void {
    if (!this.answer) return;
    const { call, steps } = this.answer;
    this.answer = undefined;
    if (call.finishReason) steps.tools.finish();
    if (call.finishReason && call.finishReason !== 'error') call.endTexts();
    if (call.finishReason === 'error' && !this.out.failure) {
      const code = asText(call.vendor.status);
      this.out.fail(listOf(call.vendor.errors)[0] ?? { code, message: `The interaction ended as ${code}.` });
    }
    call.close();
  }

  private begin(): Answer {
    const { answer, complete } = this;
    this.complete = false;
    if (answer?.isResumable) {
      answer.call.finishReason = undefined;
      return (this.answer = { ...answer, earlier: answer.call.tokens, hasSteps: false });
    }
    if (answer && !complete) this.out.brokeOff();
    this.end();
    const call = new ModelCall(this.out);
    return (this.answer = { call, steps: new Steps(this.out, call) });
  }

  private readStep(answer: Answer, record: JsonObject): void {
    const index = count(record.index);
    answer.hasSteps = true;
    answer.isResumable = false;
    if (record.event_type === 'step.delta') answer.steps.grow(index, objectOf(record.delta));
    else if (record.event_type === 'step.start') answer.steps.start(index, objectOf(record.step));
    else answer.steps.stop(index);
    this.account(answer, record.usage ?? objectOf(record.metadata).total_usage);
  }

  private update(answer: Answer, interaction: JsonObject): void {
    const { call } = answer;
    const { status, model, agent, usage, continuation_token } = interaction;
    call.note(interaction, HANDLED);
    call.model = model ?? call.model ?? agent;
    this.account(answer, usage);
    this.complete = !UNFINISHED.has(status);
    call.finishReason = this.complete ? (FINISH_REASONS.get(status) ?? unlistedReason(status)) : undefined;
    if (this.complete) answer.isResumable = status === 'requires_continuation';
    else if (continuation_token) answer.isResumable = true;
  }

  private finish(answer: Answer, interaction: JsonObject): void {
    this.update(answer, interaction);
    if (!answer.hasSteps) answer.steps.whole(listOf(interaction.steps));
    if (this.complete && !answer.isResumable) this.end();
  }

  /** Gemini counts thoughts apart from the output, and the results of its own tools apart from the prompt. */
  private account({ call, earlier }: Answer, usage: unknown): void {
    if (!isObject(usage)) return;
    const reasoning = count(usage.total_thought_tokens);
    call.tokens = {
      input: count(earlier?.input) + count(usage.total_input_tokens) + count(usage.total_tool_use_tokens),
      output: count(earlier?.output) + count(usage.total_output_tokens) + reasoning,
      cached: count(earlier?.cached) + count(usage.total_cached_tokens),
      reasoning: count(earlier?.reasoning) + reasoning,
    };
  }
}

function isWhole(record: JsonObject): boolean {
  if (typeof record.status !== 'string' || record.event_type !== undefined) return false;
  const isOfModel = ({ type }: JsonObject): boolean => /^(model_output|thought|function_call)$/.test(asText(type));
  return record.object === 'interaction' || listOf(record.steps).some(isOfModel);
}
