export { agenticstarWebhookBody, agenticstarWebhookNames } from './agents/agenticstar-webhook.js';
export { Decoder } from './core/decoder.js';
export { Encoder, isStateful, splitRecordId, type RecordFilter } from './core/encoder.js';
export type { Format } from './core/format.js';
export {
  checkPublishFormat,
  FORMATS,
  formatNamed,
  INPUT_FORMATS,
  inputFormatNamed,
  NATIVE,
  recogniseInput,
} from './registry.js';
export { atLine, type BodyRecord } from './core/body/json-records.js';
export { RecordReader } from './core/body/record-reader.js';
export type { InputFormat } from './core/input/input-format.js';
export { Translation } from './core/input/translation.js';
export { AiSdkStream, type AiSdkStreamOptions } from './front-ends/ai-sdk-stream.js';
