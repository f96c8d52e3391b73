import { decode, decodedRun, runOf } from '../../../../../test/support/decoded-run.js';

const message = { id: 'm1', type: 'message', role: 'assistant', model: 'claude', content: [], stop_reason: null };
const usage = { input_tokens: 5, cache_read_input_tokens: 20, cache_creation_input_tokens: 3, output_tokens: 1 };
const start = (fields = {}) => ({ type: 'message_start', message: { ...message, usage, ...fields } });
const block = (index: number, content_block: object, ...deltas: object[]) => [
  { type: 'content_block_start', index, content_block },
  ...deltas.map((delta) => ({ type: 'content_block_delta', index, delta })),
  { type: 'content_block_stop', index },
];
const said = (text: string) => block(0, { type: 'text', text: '' }, { type: 'text_delta', text });
const stop = (stop_reason = 'end_turn') => [
  { type: 'message_delta', delta: { stop_reason }, usage: { ...usage, cache_read_input_tokens: 20, output_tokens: 9 } },
  { type: 'message_stop' },
];
const call = [start(), ...said('High tide.'), ...stop()];

describe('anthropic', () => {
  it('sums the final counts of several calls', () => {
    const run = decodedRun([...call, start({ id: 'm2' }), ...stop('max_tokens')]);
    expect(run.usage).toMatchObject({ input_tokens: 56, output_tokens: 18, cached_input_tokens: 40 });
    expect(run).toMatchObject({ text: 'High tide.', ending: 'run.completed', finish_reason: 'length' });
  });

  it('fails at every break, and counts a call once when its rest follows', () => {
    for (let at = 1; at < call.length; at++) {
      expect(decodedRun(call.slice(0, at)).error.code).toBe('stream_incomplete');
      const run = runOf([...decode(call.slice(0, at), 'anthropic', false), ...decode(call.slice(at), 'anthropic')]);
      expect(run).toMatchObject({ text: 'High tide.', ending: 'run.completed', usage: { input_tokens: 28 } });
    }
  });

  it('fails when a call begins inside another, or on an error', () => {
    expect(decodedRun([start(), ...said('Hi'), start({ id: 'm2' }), ...stop()]).ending).toBe('run.failed');
    const error = { type: 'error', error: { type: 'overloaded_error', message: 'Overloaded' } };
    expect(decodedRun([...call.slice(0, 3), error])).toMatchObject({
      text: 'High tide.',
      error: { message: 'Overloaded' },
    });
  });

  it('reads a whole message, and keeps its signature, citation and unknown block', () => {
    const content = [
      { type: 'thinking', thinking: 'Hm.', signature: 'sig' },
      { type: 'server_tool_use', id: 's', name: 'web_search', input: { query: 'tide' } },
      {
        type: 'web_search_tool_result',
        tool_use_id: 's',
        content: { type: 'web_search_tool_result_error', error_code: 'unavailable' },
      },
      { type: 'text', text: 'Noon.', citations: [{ url: 'https://example.com/' }] },
      { type: 'novelty', size: 1 },
    ];
    const run = decodedRun([{ ...message, content, usage, stop_reason: 'end_turn' }]);
    expect(run).toMatchObject({
      text: 'Noon.',
      reasoning: 'Hm.',
      tools: [{ input: { query: 'tide' }, status: 'failed' }],
    });
    expect(run.dataOf('reasoning.completed')).toMatchObject([{ vendor: { signature: 'sig' } }]);
    expect(run.dataOf('context.created')).toMatchObject([{ url: 'https://example.com/' }]);
    expect(run.dataOf('anthropic.novelty')).toMatchObject([{ size: 1 }]);
  });

  it('does not repeat blocks that the SDK has added to the first record', () => {
    expect(decodedRun([start({ content: [{ type: 'text', text: 'Hi' }] }), ...said('Hi'), ...stop()]).text).toBe('Hi');
  });

  it('leaves a native event that carries a record alone', () => {
    const event = { type: 'message_start', data: start() };
    expect(decode([event], undefined, false)).toEqual([event]);
  });
});
