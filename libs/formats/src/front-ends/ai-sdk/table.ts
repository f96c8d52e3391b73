// This module maps the chunks of the AI SDK's UI message stream to native events and back.
import type { JsonObject } from '#libs/events';
import { never, Table } from '../../core/table.js';
import { requestIdOf } from '../../core/values.js';

const PART = { id: 'context.block_id' };
const DELTA = { ...PART, delta: 'data.text' };
const CALL = { toolCallId: 'data.tool_call_id' };
const NAMED = { ...CALL, toolName: 'data.name' };
const INPUT = { ...NAMED, input: 'data.arguments' };
const ERROR = { errorText: 'data.error.message' };
const SOURCE = { sourceId: 'data.context_id' };
export const DATA = 'data-';

const step = (): JsonObject => ({ name: 'model', kind: 'llm' });

export const table = new Table('ai-sdk', [
  {
    type: 'start',
    native: 'run.started',
    fields: { messageId: 'context.message_id' },
    defaults: ({ run_id }) => ({ messageId: run_id }),
  },
  // Streams that were merged into one each bring a start.
  { type: 'start', native: 'ai-sdk.start' },
  { type: 'finish', native: 'run.completed' },
  { type: 'error', native: 'run.failed', fields: ERROR },
  { type: 'finish', native: 'run.failed' },
  { type: 'abort', native: 'run.cancelled' },
  { type: 'finish', native: 'run.cancelled' },
  // These end one stream of several, or one that was piped, and so not the run.
  { type: 'finish', native: 'ai-sdk.finish' },
  { type: 'abort', native: 'ai-sdk.abort' },
  { type: 'error', native: 'error.reported', fields: ERROR, when: never },
  { type: 'start-step', native: 'step.started', read: step },
  { type: 'finish-step', native: 'step.completed', read: step },
  { type: 'reset-step', native: 'step.retracted' },
  { type: 'text-start', native: 'message.started', fields: PART },
  { type: 'text-delta', native: 'text.delta', fields: DELTA },
  { type: 'text-end', native: 'message.completed', fields: PART },
  { type: 'reasoning-start', native: 'reasoning.started', fields: PART },
  { type: 'reasoning-delta', native: 'reasoning.delta', fields: DELTA },
  { type: 'reasoning-end', native: 'reasoning.completed', fields: PART },
  { type: 'tool-input-start', native: 'tool.input.started', fields: NAMED },
  { type: 'tool-input-delta', native: 'tool.input.delta', fields: { ...CALL, inputTextDelta: 'data.text' } },
  { type: 'tool-input-available', native: 'tool.started', also: ['tool.input.completed'], fields: INPUT },
  {
    type: 'tool-output-available',
    native: 'tool.completed',
    fields: { ...CALL, output: 'data.result' },
    defaults: () => ({ output: null }),
  },
  { type: 'tool-output-available', native: 'progress', fields: { ...CALL, output: 'data.result' }, when: never },
  { type: 'tool-output-error', native: 'tool.failed', fields: { ...CALL, ...ERROR } },
  { type: 'tool-input-error', native: 'tool.failed', fields: { ...INPUT, ...ERROR } },
  // Only written, for a call whose input never became whole.
  { type: 'tool-input-error', native: 'tool.input.failed', fields: { ...INPUT, ...ERROR } },
  { type: 'tool-output-denied', native: 'tool.failed', fields: CALL },
  // Only written, for an approval that the run did not get.
  { type: 'tool-output-denied', native: 'tool.denied', fields: CALL },
  {
    type: 'tool-approval-request',
    native: 'input.requested',
    fields: { ...CALL, approvalId: 'data.request_id' },
    read: (payload) => ({ request_id: requestIdOf(payload, payload.approvalId), kind: 'approval' }),
  },
  { type: 'file', native: 'file.created', fields: { mediaType: 'data.mime_type' } },
  { type: 'source-url', native: 'context.created', fields: SOURCE },
  { type: 'source-document', native: 'context.created', fields: { ...SOURCE, mediaType: 'data.mime_type' } },
  { type: 'message-metadata', native: 'message-metadata' },
]);

export function isDataPart(type: unknown): boolean {
  return typeof type === 'string' && type.startsWith(DATA);
}
