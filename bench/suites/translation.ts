// What a token costs when it comes in a model's own stream, against the same token as a native delta.
import { Meter, type Measurements } from '../measure.js';
import { startRunfeed } from '../systems/runfeed.js';
import type { Scope } from '../systems/system.js';
import type { Suite } from './suite.js';

const TOKENS = 5_000;
const RUNS = 30;
const CPU = 'CPU µs a token';

const line = (record: unknown): string => `${JSON.stringify(record)}\n`;
const frame = (record: unknown): string => `data: ${line(record)}\n`;
const namedFrame = (record: { type: string; [field: string]: unknown }): string =>
  `event: ${record.type}\n${frame(record)}`;
const anthropicDelta = (text: string) => ({
  type: 'content_block_delta',
  index: 0,
  delta: { type: 'text_delta', text },
});

/** One token, with the fields and the framing that its vendor sends. */
const TOKEN_IN: Record<string, (text: string, index: number) => string> = {
  native: (text) => line({ type: 'text.delta', data: { text } }),
  anthropic: (text) => namedFrame(anthropicDelta(text)),
  'openai-chat': (content) =>
    frame({
      id: 'chatcmpl-0123456789abcdefghijklmnopqrs',
      object: 'chat.completion.chunk',
      created: 1_770_000_000,
      model: 'some-model-2026-01-01',
      service_tier: 'default',
      system_fingerprint: 'fp_0123456789',
      choices: [{ index: 0, delta: { content }, logprobs: null, finish_reason: null }],
      usage: null,
    }),
  'openai-responses': (delta, index) =>
    namedFrame({
      type: 'response.output_text.delta',
      sequence_number: index,
      item_id: 'msg_0123456789abcdef0123456789abcdef0123456789abcdef',
      output_index: 0,
      content_index: 0,
      delta,
      logprobs: [],
    }),
  gemini: (text, index) =>
    frame({
      candidates: [{ content: { parts: [{ text }], role: 'model' }, index: 0 }],
      usageMetadata: { promptTokenCount: 9, candidatesTokenCount: index, totalTokenCount: 9 + index },
      modelVersion: 'some-model',
      responseId: '0123456789abcdefghijkl',
    }),
  ollama: (content) =>
    line({
      model: 'some-model',
      created_at: '2026-01-01T00:00:00Z',
      message: { role: 'assistant', content },
      done: false,
    }),
  'claude-code': (text) =>
    line({
      type: 'stream_event',
      event: anthropicDelta(text),
      session_id: '01234567-89ab-cdef-0123-456789abcdef',
      parent_tool_use_id: null,
      uuid: '01234567-89ab-cdef-0123-456789abcdef',
    }),
  langgraph: (content) =>
    line([
      'messages',
      [
        { type: 'AIMessageChunk', id: 'run-1', content },
        { langgraph_step: 1, langgraph_node: 'agent' },
      ],
    ]),
};

async function publishTokens(scope: Scope, format: string): Promise<Measurements> {
  const runfeed = await startRunfeed(scope);
  const words = Array.from({ length: TOKENS }, (_, index) => `word${index} `);
  const body = Buffer.from(words.map(TOKEN_IN[format]!).join(''));
  const publishRuns = async (name: string, count: number): Promise<void> => {
    for (let run = 0; run < count; run++)
      await runfeed.api.publish(name + run, body, { 'content-type': 'application/x-ndjson' }, `?format=${format}`);
    await runfeed.settled();
  };
  await publishRuns('warm-up', RUNS / 3);
  const meter = new Meter(runfeed.pids);
  await publishRuns('measured', RUNS);
  const { cpu } = meter.read();
  if ((await runfeed.api.run('measured0')).text !== words.join('')) throw new Error('The text is wrong.');
  return { [CPU]: (cpu * 1e6) / (TOKENS * RUNS), 'bytes a token': body.length / TOKENS };
}

const FORMATS = Object.keys(TOKEN_IN);

export const TRANSLATION: Suite = {
  title: "A model's stream against native deltas: the whole stack's CPU",
  subjects: Object.fromEntries(FORMATS.map((format) => [format, (scope) => publishTokens(scope, format)])),
  targets: FORMATS.slice(1).map((format) => ({
    what: `A token in ${format}, against a native delta,`,
    value: (of) => of(format, CPU) / of('native', CPU),
    atMost: 2,
  })),
};
