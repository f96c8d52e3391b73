import { MetricsFold } from '#libs/events';
import { AiSdkStream, Decoder } from '../index.js';

function decoded(format: string | undefined, records: object[]) {
  const decoder = new Decoder(format, { endsRun: true });
  return [...records.flatMap((record) => decoder.push(record)), ...decoder.end()] as { type: string }[];
}

test.each(['RUN_FINISHED', 'RUN_ERROR'])("the usage list of AG-UI's %s counts for each of its models", (type) => {
  const usage = [
    { model: 'a', inputTokens: 10, outputTokens: 2, cacheWriteInputTokens: 3 },
    { model: 'b', inputTokens: 5, cachedInputTokens: 4, outputTokens: 1, reasoningTokens: 1 },
    { model: 'a', inputTokens: 1 },
  ];
  const fold = new MetricsFold(String);
  for (const event of decoded('ag-ui', [{ type, usage }])) fold.add({ sequence: 1, ...event } as never);
  expect(fold.metrics().models).toMatchObject([
    { model: 'a', input_tokens: 11, output_tokens: 2, cache_write_tokens: 3 },
    { model: 'b', input_tokens: 5, output_tokens: 1, cached_input_tokens: 4, reasoning_tokens: 1 },
  ]);
});

describe('an aborted stream of the AI SDK', () => {
  const begun = [{ type: 'start' }, { type: 'start-step' }, { type: 'text-start', id: 't' }];
  const closing = [{ type: 'text-end', id: 't' }, { type: 'finish-step' }];

  test.each([[[]], [closing], [[...closing, { type: 'finish', finishReason: 'stop' }]]])(
    'cancels its run and fails a pipe, with %j after the abort',
    (rest) => {
      const records = [...begun, { type: 'abort' }, ...rest];
      expect(decoded(undefined, records).at(-1)!.type).toBe('run.cancelled');
      const stream = new AiSdkStream({ origin: 'records', describeError: () => ({ message: '' }) });
      for (const record of records) stream.push(record);
      expect(stream.failure).toMatchObject({ name: 'AbortError' });
    },
  );

  test('fails a pipe if the model’s server aborted it', () => {
    const stream = new AiSdkStream({ origin: 'parts', describeError: (error) => error as never });
    const usage = { outputTokens: 4, inputTokens: 9, inputTokenDetails: { cacheWriteTokens: 7 } };
    const events = stream.push({ type: 'finish-step', finishReason: 'other', rawFinishReason: 'abort', usage });
    expect(stream.failure).toMatchObject({ code: 'stream_incomplete' });
    expect(events[1].data).toMatchObject({ usage: { cache_write_tokens: 7 } });
  });
});
