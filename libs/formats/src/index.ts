export { agenticstarWebhookBody } from './agenticstar-webhook.js';
export { Decoder } from './decoder.js';
export { Encoder, isStateful, splitRecordId } from './encoder.js';
export type { Format } from './format.js';
export { FORMATS, formatNamed, NATIVE } from './registry.js';
