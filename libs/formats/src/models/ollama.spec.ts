import { decodeCalls } from '../../../../test/support/decoded-calls.js';

const chat = (message: object) => ({ model: 'm', message, done: false });
const done = { ...chat({ content: '' }), done: true, done_reason: 'stop', prompt_eval_count: 9, eval_count: 4 };
const read = (...records: unknown[]) => decodeCalls(undefined, records);

describe('ollama', () => {
  it('reads several chats, and gives each tool call an id', () => {
    const call = { function: { name: 'tide', arguments: { port: 'Brest' } } };
    const run = read(chat({ thinking: 'Hm', tool_calls: [call, call] }), done, chat({ content: 'Hi' }), done);
    expect(run).toMatchObject({ reasoning: 'Hm', text: 'Hi', counts: Array(2).fill([9, 4, 0, 0]) });
    expect(run.calls).toEqual(Array(2).fill(['tide', { port: 'Brest' }]));
    expect(new Set(run.dataOf('tool.started').map((data) => data.tool_call_id)).size).toBe(2);
    expect(run.dataOf('llm.generation').map((data) => data.finish_reason)).toEqual(['tool-calls', 'stop']);
  });

  it('reads a whole answer of generate that stopped at the token limit', () => {
    const run = read({ model: 'm', thinking: 'Hm', response: 'Hi', done: true, done_reason: 'length', context: [1] });
    expect(run).toMatchObject({ reasoning: 'Hm', text: 'Hi', finishReason: 'length' });
    expect(run.dataOf('llm.generation')).toMatchObject([{ model: 'm', vendor: { context: [1] } }]);
  });

  it('keeps an unknown record', () => {
    expect(read(done, { status: 'pulling' }).dataOf('ollama.record')).toEqual([{ status: 'pulling' }]);
  });

  it.each([
    [[], /broke off/],
    [[{ ...done, model: 'other' }], /broke off/],
    [[{ error: 'Out of memory' }], /Out of memory/],
  ])('fails a half answer that is followed by %j', (rest, message) => {
    const run = read(chat({ content: 'Hi' }), ...rest);
    expect(run).toMatchObject({ text: 'Hi', error: { message: expect.stringMatching(message) } });
  });
});
