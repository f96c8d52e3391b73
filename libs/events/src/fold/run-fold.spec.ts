import { draftFromJson, parseJson, StoredEvent, stringifyJson, Transcript } from '#libs/events';

type Given = [type: string, data?: unknown, context?: unknown];

function folded(...given: Given[]) {
  const transcript = new Transcript();
  given.forEach(([type, data = {}, context], at) =>
    transcript.add(new StoredEvent(at + 1, draftFromJson('r', { type, data, context }).text)),
  );
  return transcript;
}
const call = { tool_call_id: 'c', name: 'find' };

describe('text', () => {
  test('the blocks of a message count once, whether or not their completions repeat them', () => {
    const block = (block_id: string) => ({ message_id: 'm', block_id });
    const run = folded(
      ['reasoning.delta', { text: 'Hm' }, block('0')],
      ['reasoning.completed', { text: 'Hm' }, block('0')],
      ['text.delta', { text: 'One ' }, block('1')],
      ['text.delta', { text: 'two' }, block('2')],
      ['message.completed', {}, block('1')],
      ['text.delta', { text: '.' }, block('2')],
      ['message.completed', { text: 'two.' }, block('2')],
    );
    expect([run.joined('text'), run.joined('reasoning')]).toEqual(['One two.', 'Hm']);
    expect(run.messages.at(-1)).toEqual({
      type: 'text',
      context: block('2'),
      text: 'two.',
      first_sequence: 4,
      last_sequence: 6,
    });
  });

  test.each<[string, Given[], string]>([
    ['an empty delta', [['text.delta', { text: '' }]], 'Whole'],
    ["an earlier turn's deltas", [['text.delta', { text: 'A ' }], ['turn.completed']], 'A Whole'],
    ["the user's message", [['message.completed', { role: 'user', text: 'Hi' }]], 'Whole'],
  ])('a whole message is kept after %s', (_, before, text) => {
    expect(folded(...before, ['message.completed', { text: 'Whole' }]).joined('text')).toBe(text);
  });
});

describe('tools', () => {
  const pieces = (about: object): Given[] => ['{"q":', '1}'].map((text) => ['tool.input.delta', { ...about, text }]);

  test.each<[string, Given[]]>([
    ['whole', [['tool.started', { ...call, arguments: { q: 1 } }]]],
    ['as JSON text', [['tool.started', { ...call, arguments: '{"q":1}' }]]],
    ['in pieces after the start', [['tool.started', call], ...pieces(call), ['tool.input.completed', call]]],
    ['in pieces that nothing completes', pieces(call)],
    [
      'in pieces, then whole',
      [['tool.input.started', call], ...pieces(call), ['tool.started', { ...call, arguments: { q: 1 } }]],
    ],
    ['with no id', [['tool.input.started', { name: 'find' }], ...pieces({}), ['tool.started', { name: 'find' }]]],
  ])('a call whose input comes %s is listed once', (_, events) => {
    expect(folded(...events, ['tool.completed', { ...call, result: 7 }], ['run.completed']).tools).toEqual([
      { id: expect.any(String), name: 'find', status: 'completed', input: { q: 1 }, output: 7 },
    ]);
  });

  test('input keeps large numbers, and text that is not JSON', () => {
    const { tools } = folded(
      ['tool.started', { name: 'a', arguments: '[9007199254740993]' }],
      ['tool.started', { name: 'a', arguments: '{"q":' }],
    );
    expect(stringifyJson(tools.map(({ input }) => input))).toBe('[[9007199254740993],"{\\"q\\":"]');
  });

  test.each([
    ['run.completed', 'awaiting_approval'],
    ['run.cancelled', 'cancelled'],
    ['run.failed', 'failed'],
  ])('a call that has not run at %s is %s', (ending, status) => {
    const run = folded(['tool.started', call], ['input.requested', { ...call, request_id: 'q' }], [ending]);
    expect(run.tools).toEqual([{ id: 'c', name: 'find', status, input: null, output: null }]);
  });
});

describe('usage', () => {
  test.each([
    { usage: { input_tokens: 10, output_tokens: 5, cached_input_tokens: 4, reasoning_tokens: 2 } },
    { usage: { inputTokens: 10, outputTokens: 5, cachedInputTokens: 4, reasoningTokens: 2 } },
    {
      messageMetadata: {
        totalUsage: {
          inputTokens: 10,
          outputTokens: 5,
          inputTokenDetails: { noCacheTokens: 6, cacheReadTokens: 4 },
          outputTokenDetails: { reasoningTokens: 2 },
        },
      },
    },
    {
      usage: {
        prompt_tokens: 10,
        completion_tokens: 5,
        prompt_tokens_details: { cached_tokens: 4 },
        completion_tokens_details: { reasoning_tokens: 2 },
      },
    },
    {
      usage: {
        input_tokens: 3,
        cache_read_input_tokens: 4,
        cache_creation_input_tokens: 3,
        output_tokens: 5,
        reasoning_tokens: 2,
      },
    },
    {
      metadata: {
        usage: { input_tokens: parseJson('10.0'), output_tokens: 5, cache_read_tokens: 4, reasoning_tokens: 2 },
      },
    },
  ])('reads %j', (data) => {
    const usage = { input_tokens: 10, output_tokens: 5, cached_input_tokens: 4, reasoning_tokens: 2 };
    expect(folded(['llm.generation', data]).usage).toMatchObject(usage);
  });

  test.each([
    { input_tokens: 10, cached_input_tokens: 4, cache_write_tokens: 3 },
    {
      input_tokens: 3,
      cache_creation: { ephemeral_5m_input_tokens: 3 },
      cache_creation_input_tokens: 3,
      cache_read_input_tokens: 4,
    },
    { inputTokens: 10, inputTokenDetails: { noCacheTokens: 3, cacheReadTokens: 4, cacheWriteTokens: 3 } },
    { prompt_tokens: 10, prompt_tokens_details: { cached_tokens: 4, cache_write_tokens: 3 } },
    { input_tokens: 10, input_token_details: { flex: 3, flex_cache_read: 4, flex_cache_creation: 3 } },
    {
      input_tokens: 10,
      input_token_details: {
        cache_read: 4,
        cache_creation: 0,
        ephemeral_5m_input_tokens: 1,
        ephemeral_1h_input_tokens: 2,
      },
    },
  ])('reads the cache writes of %j', (usage) => {
    expect(folded(['llm.generation', { usage }]).usage).toEqual({
      input_tokens: 10,
      output_tokens: 0,
      cached_input_tokens: 4,
      cache_write_tokens: 3,
      reasoning_tokens: 0,
    });
  });

  const used = (type: string, input_tokens: number): Given => [type, { usage: { input_tokens } }];
  test.each<[string, Given[], number]>([
    [
      'the calls',
      [
        used('turn.completed', 50),
        used('llm.generation', 1),
        used('llm.generation', 2),
        used('turn.completed', 50),
        used('run.completed', 100),
      ],
      3,
    ],
    ["else the run's ending", [['llm.generation'], used('turn.completed', 50), used('run.completed', 70)], 70],
    ['else the turns', [used('turn.completed', 5), used('turn.failed', 6), ['run.completed', { usage: {} }]], 11],
  ])('is the sum of %s', (_, events, input_tokens) => {
    expect(folded(...events).usage).toMatchObject({ input_tokens });
  });
});

test.each([null, 7, 'text', [1], { toString: 1, valueOf: 1 }])('fields that hold %j break nothing', (odd) => {
  const fields = ['name', 'role', 'text', 'tool_call_id', 'arguments', 'usage', 'duration_ms', 'error'];
  const data = Object.fromEntries(fields.map((field) => [field, odd]));
  const types = ['message.started', 'tool.input.delta', 'tool.started', 'tool.failed', 'llm.generation', 'turn.failed'];
  const events = types.flatMap((type): Given[] => [
    [type, data, { message_id: odd, turn_id: odd }],
    [type, odd, null],
  ]);
  expect(folded(...events, ['text.delta', { text: 'ok' }]).joined('text')).toBe('ok');
});
