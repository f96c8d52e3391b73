// Translates OpenAI's Responses API, streamed or whole, and that of compatible vendors.
import { isObject, type JsonObject } from '#libs/events';
import { count, type EventWriter, type FinishReason } from '../../core/input/event-writer.js';
import type { InputFormat, Translator } from '../../core/input/input-format.js';
import { isUntyped, ModelCall, unlistedReason } from '../../core/input/model-call.js';
import { asText, listOf, objectOf } from '../../core/values.js';
import { inSnakeCase } from '../camel-case.js';
import { openaiTokens } from '../openai-usage.js';
import { Output } from './output.js';

const OPENINGS = new Set<unknown>(['response.created', 'response.queued', 'response.in_progress']);
const ENDINGS = new Set<unknown>(['response.completed', 'response.incomplete', 'response.failed', 'response.done']);
const RECORD_FIELDS = new Set(['type', 'response', 'sequence_number']);
/** `instructions` and `tools` echo the request, and the SDK adds `output_text`. */
const RESPONSE_FIELDS = new Set(['object', 'model', 'output', 'output_text', 'instructions', 'tools']);

export const openaiResponses: InputFormat = {
  name: 'openai-responses',
  recognise(record) {
    if (isUntyped(record)) return isWholeResponse(record) ? 'surely' : isObject(record.error) ? 'perhaps' : undefined;
    if (!isObject(record) || record.data !== undefined || typeof record.type !== 'string') return undefined;
    if (!record.type.startsWith('response.')) return record.type === 'error' ? 'perhaps' : undefined;
    const hasPlace =
      (record.output_index ?? record.sequence_number ?? record.sequenceNumber ?? record.item_id) !== undefined;
    const hasResponse = isObject(record.response) && (OPENINGS.has(record.type) || ENDINGS.has(record.type));
    const isText = record.type === 'response.output_text.delta' && typeof record.delta === 'string';
    return hasPlace || hasResponse || isText ? 'surely' : 'perhaps';
  },
  translator: (out) => new ResponsesTranslator(out),
};

interface OpenResponse {
  call: ModelCall;
  output: Output;
}

class ResponsesTranslator implements Translator {
  complete = false;
  private open: OpenResponse | undefined;

  constructor(private readonly out: EventWriter) {}

  read(value: unknown, frame?: string): void {
    const fields = objectOf(value);
    const record = (fields.sequenceNumber ?? fields.createdAt) === undefined ? fields : inSnakeCase(fields);
    const type = record.type ?? frame;
    if (typeof type === 'string' && type.startsWith('response.')) return this.readEvent(type, record);
    if (isWholeResponse(record)) return this.finish(this.begin(false), record, record.status);
    if (type === 'error' || record.error) return this.out.fail(record.error ?? value);
    this.out.keep(type, value);
  }

  end(): void {
    this.open?.call.close();
    this.open = undefined;
  }

  private readEvent(type: string, record: JsonObject): void {
    if (type === 'response.error') return this.out.fail(record.error ?? record);
    const isOpening = OPENINGS.has(type);
    const isEnding = ENDINGS.has(type);
    const isStray = this.complete && !isOpening && !isEnding && record.output_index === undefined;
    if (isStray) return this.out.keep(type, record);

    const beganEarlier = !isOpening && count(record.sequence_number) > 1;
    const open = type === 'response.created' || !this.open ? this.begin(beganEarlier) : this.open;
    if (!isOpening && !isEnding) return open.output.read(type, record);
    const response = objectOf(record.response);
    open.call.note(record, RECORD_FIELDS);
    if (isEnding) return this.finish(open, response, type === 'response.done' ? response.status : type.split('.')[1]);
    open.call.model = response.model;
    open.call.vendor.id = response.id;
  }

  private begin(beganEarlier: boolean): OpenResponse {
    if (this.open) this.out.brokeOff();
    this.end();
    this.complete = false;
    const call = new ModelCall(this.out);
    return (this.open = { call, output: new Output(this.out, call, beganEarlier) });
  }

  private finish({ call, output }: OpenResponse, response: JsonObject, status: unknown): void {
    call.model = response.model ?? call.model;
    call.note(response, RESPONSE_FIELDS);
    if (isObject(response.usage)) call.tokens = openaiTokens(response.usage, call.model);
    call.finishReason = finishReasonOf(response.status ?? status, response);
    if (status === 'failed') call.finishReason = 'error';
    this.complete = call.finishReason !== undefined;
    if (call.finishReason === 'error')
      this.out.fail(response.error ?? `The response ended as ${asText(response.status ?? status)}.`);
    else if (this.complete) output.finish(listOf(response.output));
    this.end();
  }
}

function isWholeResponse(record: JsonObject): boolean {
  return record.object === 'response' && Array.isArray(record.output);
}

/** Nothing for a response that is still being made in the background. */
function finishReasonOf(status: unknown, { error, incomplete_details }: JsonObject): FinishReason | undefined {
  if (error || status === 'failed' || status === 'cancelled') return 'error';
  if (status === 'queued' || status === 'in_progress') return undefined;
  const { reason } = objectOf(incomplete_details);
  if (reason === 'max_output_tokens' || reason === 'max_tokens') return 'length';
  if (reason === 'content_filter') return 'content-filter';
  return status === 'incomplete' ? unlistedReason(reason) : 'stop';
}
