import { decodeCalls } from '../../../../../test/support/decoded-calls.js';

const chunk = (delta: object, finish_reason: string | null = null, more = {}) => ({
  id: 'c1',
  object: 'chat.completion.chunk',
  choices: [{ index: 0, delta, finish_reason }],
  ...more,
});
const tool = (index: number | undefined, id?: string, name?: string, text?: string) =>
  chunk({ tool_calls: [{ index, id, function: { name, arguments: text } }] });
const usage = { prompt_tokens: 9, completion_tokens: 4, total_tokens: 13 };
const hello = [chunk({ role: 'assistant', content: '' }), chunk({ content: 'Hi' }), chunk({}, 'stop', { usage })];
const read = (...records: unknown[]) => decodeCalls(undefined, records);

describe('openai-chat', () => {
  it('counts each call once, however often its usage comes', () => {
    const tail = chunk({ role: 'assistant', content: '' }, null, { usage });
    const run = read(...hello, tail, ...hello.map((record) => ({ ...record, id: 'c2' })));
    expect(run).toMatchObject({ text: 'HiHi', finishReason: 'stop' });
    expect(run.counts).toEqual(Array(2).fill([9, 4, 0, 0]));
  });

  it('adds reasoning that was counted apart to the output', () => {
    const apart = { ...usage, total_tokens: 16, completion_tokens_details: { reasoning_tokens: 3 } };
    expect(read(chunk({}, 'stop', { usage: apart })).counts).toEqual([[9, 7, 0, 3]]);
  });

  it('lets the total decide when reasoning is above the output', () => {
    const above = { ...usage, completion_tokens_details: { reasoning_tokens: 5 } };
    expect(read(chunk({}, 'length', { usage: above })).counts).toEqual([[9, 4, 0, 5]]);
    expect(read(chunk({}, 'length', { usage: { ...above, total_tokens: undefined } })).counts).toEqual([[9, 9, 0, 5]]);
  });

  it.each([
    [{ prompt_tokens_details: { cache_write_tokens: 6 } }],
    [{ prompt_tokens_details: { cache_creation_tokens: 6 } }],
    [{ prompt_tokens_details: { cache_creation_input_tokens: 6 } }],
    [{ cache_creation_input_tokens: 6 }],
  ])('counts the cache writes in %j', (written) => {
    const [generation] = read(chunk({}, 'stop', { usage: { ...usage, ...written } })).dataOf('llm.generation');
    expect(generation.usage).toMatchObject({ input_tokens: 9, cache_write_tokens: 6 });
  });

  it('lists the tools that Groq ran, streamed or whole', () => {
    const begun = { index: 0, type: 'search', arguments: '{"query":"tide"}', search_results: { results: null } };
    const done = { ...begun, output: 'Noon', search_results: { results: [{ url: 'https://a.test', title: 'A' }] } };
    const streamed = [chunk({ executed_tools: [begun] }), chunk({ executed_tools: [done] }), chunk({}, 'stop')];
    for (const records of [streamed, [{ choices: [{ message: { executed_tools: [done] }, finish_reason: 'stop' }] }]]) {
      const run = read(...records);
      expect(run).toMatchObject({ calls: [['search', { query: 'tide' }]], finishReason: 'stop' });
      expect(run.dataOf('tool.started')).toMatchObject([{ provider_executed: true }]);
      expect(run.dataOf('tool.completed')).toMatchObject([{ result: 'Noon' }]);
      expect(run.dataOf('context.created')).toMatchObject(done.search_results.results);
    }
  });

  it.each([
    ['gemini-2.5-pro', [9, 11, 0, 7]],
    ['another-model', [9, 4, 0, 0]],
  ])('takes tokens that are only in the total for thoughts of Gemini alone: %s', (model, counts) => {
    expect(read(chunk({}, 'stop', { model, usage: { ...usage, total_tokens: 20 } })).counts).toEqual([counts]);
  });

  it.each([
    [{ reasoning_content: 'Hm' }],
    [{ reasoning: 'Hm', reasoning_details: [{ type: 'reasoning.text', text: 'Hm' }] }],
    [{ reasoning_details: [{ type: 'reasoning.summary', summary: 'Hm' }] }],
    [{ content: [{ type: 'thinking', thinking: [{ type: 'text', text: 'Hm' }] }] }],
  ])('finds the reasoning in %j', (delta) => {
    const run = read(chunk(delta), chunk({ content: [{ type: 'text', text: 'Hi' }] }, 'stop'));
    expect(run).toMatchObject({ reasoning: 'Hm', text: 'Hi' });
  });

  it.each([
    ['interleaved', [tool(0, 'a', 'f', '{"n"'), tool(1, 'b', 'f', '{"n":2}'), tool(0, '', undefined, ':1}')]],
    ['under one index', [tool(0, 'a', 'f', '{"n":1}'), tool(0, 'b', 'f', '{"n":'), tool(0, 'b', 'f', '2}')]],
    ['with no index or id', [tool(undefined, '', 'f', '{"n":1}'), tool(undefined, '', 'f', '{"n":2}')]],
  ])('joins tool calls that come %s', (_, pieces) => {
    const run = read(...pieces, chunk({}, 'stop'));
    expect(run).toMatchObject({ calls: [1, 2].map((n) => ['f', { n }]), finishReason: 'tool-calls' });
  });

  it('ends at the token limit, and does not start half a call', () => {
    const run = read(tool(0, 'a', 'f', '{"n'), chunk({}, 'length'));
    expect(run).toMatchObject({ calls: [], finishReason: 'length' });
    expect(run.dataOf('tool.failed')).toMatchObject([{ tool_call_id: 'a', error: { code: 'input_incomplete' } }]);
  });

  it('keeps other choices apart, and waits for them', () => {
    const other = { ...chunk({}), choices: [{ index: 1, delta: { content: 'Yo' } }] };
    const run = read(other, ...hello);
    expect(run).toMatchObject({ text: 'Hi', error: { code: 'stream_incomplete' } });
    expect(run.dataOf('openai-chat.choice')).toEqual(other.choices);
  });

  it('reads a whole response with a refusal', () => {
    const run = read({ object: 'chat.completion', choices: [{ message: { refusal: 'No.' }, finish_reason: 'stop' }] });
    expect(run).toMatchObject({ text: 'No.', finishReason: 'content-filter' });
  });

  it('cites repeated sources once, and keeps signatures and unknown records', () => {
    const sources = { citations: ['https://a.test'], search_results: [{ url: 'https://a.test', title: 'A' }] };
    const reasoning_details = [{ type: 'reasoning.encrypted', data: 'sig' }];
    const run = read(chunk({ reasoning_details }, null, sources), { object: 'new' }, chunk({}, 'stop', sources));
    expect(run.dataOf('context.created')).toMatchObject(sources.search_results);
    expect(run.dataOf('llm.generation')).toMatchObject([{ vendor: { reasoning_details } }]);
    expect(run.dataOf('openai-chat.new')).toEqual([{ object: 'new' }]);
  });

  it.each([
    [[], /broke off/],
    [hello.map((record) => ({ ...record, id: 'c2' })), /broke off/],
    [[{ error: { message: 'Busy' } }], /Busy/],
    [[{ object: 'error', message: 'Busy' }], /Busy/],
    [[chunk({}, 'error', { error: { message: 'Busy' } })], /Busy/],
    [[chunk({}, 'insufficient_system_resource')], /insufficient/],
  ])('fails a half answer that is followed by %j', (rest, message) => {
    const run = read(...hello.slice(0, 2), ...rest);
    expect(run.text).toMatch(/^Hi/);
    expect(run.error.message).toMatch(message);
  });

  it('takes a chunk with a new id for the same call if every chunk has one', () => {
    const run = read(...hello.map((record, at) => ({ ...record, id: `c${at}` })));
    expect(run).toMatchObject({ text: 'Hi', finishReason: 'stop', counts: [[9, 4, 0, 0]] });
  });

  it('leaves a native event that holds a chunk alone', () => {
    const event = { type: 'model.chunk', data: hello[1] };
    expect(decodeCalls(undefined, [event], false).events).toEqual([event]);
  });
});
