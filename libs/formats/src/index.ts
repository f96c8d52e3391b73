// This module is the entry to other systems' event formats. decode/ turns a published body into native events, and
// encode/ writes stored events in a format. Both find the formats (agents/, front-ends/, models/) in registry.ts, and
// the formats are built from core/.

export {
  agenticstarWebhookBody,
  agenticstarWebhookNames,
  agenticstarWebhookNotice,
  isAgenticstarWebhookName,
  type MessageIds,
} from './agents/agenticstar-webhook.js';
export { addWarning, Decoder } from './decode/decoder.js';
export { Encoder, isStateful, splitRecordId, type EncoderSnapshot } from './encode/encoder.js';
export type { Answers, RecordFilter, Format, OutputFormat } from './core/format.js';
export {
  checkPublishFormat,
  FORMATS,
  formatNamed,
  INPUT_FORMATS,
  inputFormatNamed,
  NATIVE,
  OUTPUT_FORMATS,
  recogniseInput,
} from './registry.js';
export { atLine, type BodyRecord } from './decode/json-records.js';
export { RecordReader } from './decode/record-reader.js';
export type { InputFormat } from './core/input/input-format.js';
export { insideSpan, Translation } from './decode/translation.js';
export { requestedIds } from './front-ends/ag-ui/ag-ui.js';
export { answerOf, interrupting, resumeEntries, type ResumeEntry } from './front-ends/ag-ui/interrupts.js';
export { AgUiMessages, type AgUiMessage } from './front-ends/ag-ui/messages.js';
export { UiMessageBuilder, type UiMessage } from './front-ends/ui-message.js';
export { AiSdkStream, type AiSdkStreamOptions } from './front-ends/ai-sdk/stream.js';
export { PipedText } from './decode/piped-text.js';
