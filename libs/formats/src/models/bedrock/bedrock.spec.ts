import { decodeCalls } from '../../../../../test/support/decoded-calls.js';

const begin = { messageStart: { role: 'assistant' } };
const start = (start: object, contentBlockIndex = 0) => ({ contentBlockStart: { contentBlockIndex, start } });
const delta = (delta: object, contentBlockIndex = 0) => ({ contentBlockDelta: { contentBlockIndex, delta } });
const stop = (contentBlockIndex = 0) => ({ contentBlockStop: { contentBlockIndex } });
const finish = (stopReason: string) => ({ messageStop: { stopReason } });
const metadata = { metadata: { usage: { inputTokens: 9, outputTokens: 4 } } };
const toolUse = { toolUseId: 't1', name: 'tide' };
const call = (input: string) => [begin, start({ toolUse }), delta({ toolUse: { input } }), stop()];
const read = (...records: unknown[]) => decodeCalls(undefined, records);

describe('bedrock', () => {
  it('counts each call once, whether its metadata comes before or after its stop', () => {
    const [hi, end] = [delta({ text: 'Hi' }), finish('end_turn')];
    const run = read(begin, hi, end, metadata, begin, hi, metadata, end);
    expect(run).toMatchObject({ text: 'HiHi', finishReason: 'stop', counts: Array(2).fill([9, 4, 0, 0]) });
  });

  it('starts a call without parameters', () => {
    expect(read(...call(''), finish('tool_use')).calls).toEqual([['tide', {}]]);
  });

  it.each([
    [[...call('{"port":"Br'), finish('max_tokens')]],
    [[...call(''), finish('max_tokens')]],
    [[...call(''), finish('malformed_tool_use')]],
    [[{ output: { message: { content: [{ toolUse: { ...toolUse, input: {} } }] } }, stopReason: 'max_tokens' }]],
  ])('never starts a call that was cut off (%#)', (records) => {
    const run = read(...records);
    expect(run.calls).toEqual([]);
    expect(run.dataOf('tool.failed')).toMatchObject([{ tool_call_id: 't1', error: { code: 'input_incomplete' } }]);
  });

  it("lists Bedrock's own tool with its result", () => {
    const used = [start({ toolUse: { ...toolUse, type: 'server_tool_use' } }), stop()];
    const result = [start({ toolResult: { toolUseId: 't1' } }, 1), delta({ toolResult: [{ text: '6' }] }, 1), stop(1)];
    const run = read(begin, ...used, ...result, finish('end_turn'));
    expect(run.dataOf('tool.started')).toMatchObject([{ provider_executed: true }]);
    expect(run.dataOf('tool.completed')).toMatchObject([{ name: 'tide', result: [{ text: '6' }] }]);
    expect(run.finishReason).toBe('stop');
  });

  it.each([
    [[], 'stream_incomplete'],
    [[begin, finish('end_turn')], 'stream_incomplete'],
    [[{ throttlingException: { message: 'Slow down' } }], 'throttlingException'],
  ])('fails a half answer that is followed by %j', (rest, code) => {
    expect(read(begin, delta({ text: 'Hi' }), ...rest)).toMatchObject({ text: 'Hi', error: { code } });
  });

  it('leaves a native event with like metadata alone', () => {
    const event = { type: 'note', ...metadata };
    expect(read(event).events[0]).toEqual(event);
  });
});
