import { decodeCalls } from '../../../../../test/support/decoded-calls.js';

const event = (type: string, fields: object) => ({ type: `response.${type}`, output_index: 0, ...fields });
const created = { type: 'response.created', response: { id: 'r1', status: 'in_progress' } };
const usage = { input_tokens: 9, output_tokens: 4, input_tokens_details: { cached_tokens: 2 } };
const ended = (status: string, output: object[], more = {}) => ({
  type: `response.${status}`,
  response: { object: 'response', status, output, usage, ...more },
});
const annotation = { type: 'url_citation', url: 'https://a.test', title: 'A' };
const part = { type: 'output_text', text: 'High tide', annotations: [annotation] };
const message = { type: 'message', content: [part] };
const answer = [
  created,
  event('output_item.added', { item: { type: 'message' } }),
  event('output_text.delta', { delta: 'High' }),
  event('output_text.delta', { delta: ' tide' }),
  event('output_text.annotation.added', { annotation }),
  event('output_text.done', { text: part.text }),
  event('content_part.done', { part }),
  event('output_item.done', { item: message }),
  ended('completed', [message]),
].map((record, sequence_number) => ({ ...record, sequence_number }));
const read = (...records: unknown[]) => decodeCalls(undefined, records);

describe('openai-responses', () => {
  it.each([
    ['a stream', answer],
    ['a stream that lacks a delta', answer.filter((_, at) => at !== 3)],
    ['a stream with only its ending', [created, answer[8]]],
    ['a whole response', [ended('completed', [message]).response]],
  ])('has the text, source and counts of %s once', (_, records) => {
    const run = read(...records);
    expect(run).toMatchObject({ text: 'High tide', counts: [[9, 4, 2, 0]], finishReason: 'stop' });
    expect(run.dataOf('context.created')).toMatchObject([{ url: annotation.url, title: 'A' }]);
  });

  it.each([1, 2, 3, 4, 5, 6, 7, 8])('breaks off after %i records, and the rest repeats no text', (at) => {
    const [first, rest] = [read(...answer.slice(0, at)), read(...answer.slice(at))];
    expect([first.error.code, rest.error]).toEqual(['stream_incomplete', undefined]);
    expect(first.text + rest.text).toBe('High tide');
  });

  it('tells the tools of the caller from those of the vendor', () => {
    const output = [
      { type: 'web_search_call', id: 'w', action: { query: 'tides', sources: [{ url: annotation.url }] } },
      { type: 'mcp_call', id: 'm', name: 'ask', arguments: '{"n":1}', error: 'Down' },
      { type: 'custom_tool_call', call_id: 'c', name: 'sql', input: '1' },
      { type: 'function_call', call_id: 'f', name: 'add', arguments: '{"n":2}' },
    ];
    const run = read(created, ended('completed', output));
    expect(run.dataOf('tool.started').map((data) => [data.name, data.arguments, data.provider_executed])).toEqual([
      ['web_search', { query: 'tides' }, true],
      ['ask', { n: 1 }, true],
      ['sql', '1', undefined],
      ['add', { n: 2 }, undefined],
    ]);
    expect(run.dataOf('tool.completed')).toMatchObject([{ tool_call_id: 'w', result: [{ url: annotation.url }] }]);
    expect(run.dataOf('tool.failed')).toMatchObject([{ tool_call_id: 'm', error: { message: 'Down' } }]);
  });

  it('keeps encrypted reasoning and unknown records', () => {
    const item = { type: 'reasoning', summary: [{ type: 'summary_text', text: 'Hm' }], encrypted_content: 'sig' };
    const run = read(created, event('novel', {}), event('output_item.done', { item }), ended('completed', [item]));
    expect(run.dataOf('reasoning.completed')).toEqual([{ text: 'Hm', vendor: { encrypted_content: 'sig' } }]);
    expect(run.dataOf('openai-responses.response.novel')).toHaveLength(1);
  });

  it('ends at the token limit, and does not start half a call', () => {
    const run = read(
      created,
      event('output_item.added', { item: { type: 'function_call', call_id: 'f', name: 'add', arguments: '' } }),
      event('function_call_arguments.delta', { delta: '{"n' }),
      ended('incomplete', [], { incomplete_details: { reason: 'max_output_tokens' } }),
    );
    expect(run).toMatchObject({ calls: [], finishReason: 'length' });
    expect(run.dataOf('tool.failed')).toHaveLength(1);
  });

  it.each([
    [[{ type: 'error', code: 'busy', message: 'Busy' }], /Busy/],
    [[ended('failed', [], { error: { message: 'Busy' } })], /Busy/],
    [answer, /broke off/],
  ])('fails a half answer (%#)', (rest, reason) => {
    const run = read(...answer.slice(0, 3), ...rest);
    expect(run.text).toMatch(/^High/);
    expect(run.error.message).toMatch(reason);
  });

  it('leaves native events alone', () => {
    const events = [{ type: 'response.created' }, { type: 'response.completed', data: answer[8] }];
    expect(decodeCalls(undefined, events, false).events).toEqual(events);
  });
});
