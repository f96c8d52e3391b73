import { decodeCalls } from '../../../../test/support/decoded-calls.js';

const record = (type: string, message: object) => ({ type, index: 0, delta: { message } });
const begin = record('message-start', { role: 'assistant' });
const hi = record('content-delta', { content: { text: 'Hi' } });
const finish = (finish_reason: string, error?: string) => ({ type: 'message-end', delta: { finish_reason, error } });
const call = (input: string) => [
  record('tool-call-start', { tool_calls: { id: 't1', function: { name: 'tide', arguments: input } } }),
  { type: 'tool-call-end', index: 0 },
];
const read = (...records: unknown[]) => decodeCalls(undefined, records);

describe('cohere', () => {
  it.each(['', 'null'])('starts a call without parameters, given as %j', (input) => {
    expect(read(begin, ...call(input), finish('TOOL_CALL')).calls).toEqual([['tide', {}]]);
  });

  it.each(['', '{"port":"Br'])('never starts a call that was cut off at %j', (input) => {
    const run = read(begin, ...call(input), finish('MAX_TOKENS'));
    expect(run).toMatchObject({ calls: [], finishReason: 'length' });
    expect(run.dataOf('tool.failed')).toMatchObject([{ error: { code: 'input_incomplete' } }]);
  });

  it.each([
    [[], /broke off/],
    [[begin, finish('COMPLETE')], /broke off/],
    [[finish('ERROR', 'Too busy')], /Too busy/],
  ])('fails a half answer that is followed by %j', (rest, message) => {
    expect(read(begin, hi, ...rest)).toMatchObject({ text: 'Hi', error: { message: expect.stringMatching(message) } });
  });

  it('leaves a native event of the same type alone', () => {
    const event = { type: 'content-delta', data: { text: 'Hi' } };
    expect(read(event).events[0]).toEqual(event);
  });
});
