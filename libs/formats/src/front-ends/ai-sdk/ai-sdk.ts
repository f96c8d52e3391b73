// This module reads and writes the AI SDK's UI message stream.
import type { Format } from '../../core/format.js';
import { withState } from '../../core/stage.js';
import { asText, without } from '../../core/values.js';
import { hideAttemptErrors } from './attempt-errors.js';
import { AiSdkFraming } from './framing.js';
import { OpenUiChunks } from './open-chunks.js';
import { AiSdkReader } from './reader.js';
import { markStandalone } from './standalone.js';
import { isDataPart, table } from './table.js';

/** Types that anybody might use for an event of their own. */
const COMMON_WORDS = new Set<unknown>(['start', 'finish', 'abort', 'error', 'file']);
const MARKS = ['messageId', 'messageMetadata', 'finishReason', 'errorText', 'mediaType'];
const NATIVE_FIELDS = ['context', 'metadata', 'timestamp', 'run_id', 'sequence'];

/** The UI message stream of the AI SDK, which `useChat` reads. A run is one assistant message. */
export const aiSdk: Format = {
  name: 'ai-sdk',
  typeField: 'type',
  required: ['messageId'],
  repeatsEnding: true,
  headers: { 'x-vercel-ai-ui-message-stream': 'v1' },
  closing: 'data: [DONE]\n\n',
  computed: () => [],
  reader: () => new AiSdkReader(),
  openRecords: () => new OpenUiChunks(),
  interruption: (_, message) => ({ type: 'error', errorText: message }),

  stages: () => [markStandalone(), hideAttemptErrors()],
  framing() {
    const state = { framing: new AiSdkFraming({ inputIsText: false }) };
    return withState(state, (event) => state.framing.take(event));
  },

  recognise(record) {
    const { type, data } = record;
    if (NATIVE_FIELDS.some((field) => record[field] !== undefined)) return undefined;
    if (isDataPart(type)) return 'later';
    if (!table.has(type) || data !== undefined) return undefined;
    const marked = COMMON_WORDS.has(type)
      ? MARKS.some((field) => record[field] !== undefined)
      : Object.keys(record).length > 1 || asText(type).endsWith('-step');
    return marked ? 'surely' : 'later';
  },

  write(event, original) {
    if (isDataPart(original)) return { type: original, data: event.data };
    if (isDataPart(event.type) && original === undefined) return { type: event.type, ...event.data };
    const written = table.write(event, original);
    return written && { type: written.type, ...without(written.payload, 'type') };
  },
};
