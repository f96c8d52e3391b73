import { formatOf, type ModelFormat, RequestHistory } from './index.js';

const user = (content: unknown) => ({ role: 'user', content });
const model = (content: unknown) => ({ role: 'assistant', content });
const call = (name: string) => ({
  role: 'assistant',
  tool_calls: [{ id: 'call_0', type: 'function', function: { name, arguments: '{}' } }],
});
const tool = (content: string) => ({ role: 'tool', tool_call_id: 'call_0', content });
const message = (text: string) => ({ kind: 'message', text });
const result = (fields: object) => ({ kind: 'tool_result', isError: false, ...fields });

/** What each request adds. Each is sent twice, and its retry must add nothing. */
function added(format: ModelFormat, ...bodies: unknown[]) {
  const history = new RequestHistory();
  return bodies.map((body) => {
    const inputs = history.take(format, body);
    expect(history.take(format, body)).toEqual([]);
    return inputs;
  });
}

function chat(...requests: unknown[][]) {
  return added('openai-chat', ...requests.map((messages) => ({ messages }))).map((inputs) =>
    inputs.map((input) => (input.kind === 'message' ? input.text : input.output)).join('|'),
  );
}

test("a coding agent's own context is not taken for the user's words", () => {
  const context = [
    '<system-reminder>\nBe brief.\n</system-reminder>\n',
    '# AGENTS.md instructions for /app\n\n<INSTRUCTIONS>\nBe brief.\n</INSTRUCTIONS>',
    '<environment_context>\n  <cwd>/app</cwd>\n</environment_context>',
  ];
  expect(chat([...context.map(user), user('hi')])).toEqual(['hi']);
  expect(chat([user(`${context.join('')}hi`)])).toEqual(['hi']);
  for (const own of ['<INSTRUCTIONS>Sum up</INSTRUCTIONS>', `What is ${context[0]}?`, '<system-reminder> is a tag']) {
    expect(chat([user(own)])).toEqual([own]);
  }
});

test.each([
  ['POST', '/v1/messages?beta=true', 'anthropic'],
  ['POST', '/anthropic/messages', 'anthropic'],
  ['POST', '/v1/chat/completions', 'openai-chat'],
  ['POST', '/responses', 'openai-responses'],
  ['POST', '/v1beta/models/m:generateContent', 'gemini'],
  ['POST', '/v1beta/models/m:streamGenerateContent?alt=sse', 'gemini'],
  ['POST', '/api/chat', 'ollama'],
  ['POST', '/api/generate', 'ollama'],
  ['POST', '/v1/messages/count_tokens', undefined],
  ['POST', '/v1/threads/t/messages', undefined],
  ['POST', '/v1/responses/compact', undefined],
  ['GET', '/v1/chat/completions', undefined],
])('%s %s has the format %s', (method, path, format) => {
  expect(formatOf(method, path)).toBe(format);
});

describe('what is new', () => {
  const go = user('go');
  const ls = [call('ls'), tool('a')];
  const cat = [call('cat'), tool('b')];
  const yes = [model('Sure?'), user('yes')];

  test('the same words, or the same call and result, at a later turn', () => {
    for (const [turn, text] of [[yes, 'yes'] as const, [ls, 'a'] as const]) {
      const requests = [0, 1, 2, 3].map((n) => [go, ...Array(n).fill(turn).flat()]);
      expect(chat(...requests)).toEqual(['go', text, text, text]);
    }
  });

  test('the same words in a sliding window', () => {
    const next = user('next');
    expect(chat([go], [go, ...yes], [user('yes'), model('Done'), next], [next, ...yes])).toEqual([
      'go',
      'yes',
      'next',
      'yes',
    ]);
  });

  test.each([
    ['its start cut', cat],
    ['its middle cut', [go, ...cat]],
    ['a summary', [user('So far: a'), ...ls, ...cat]],
    ['an old result cleared', [go, call('ls'), tool('[cleared]'), ...cat]],
  ])('nothing in a history with %s, until it goes on', (_, shorter) => {
    const requests = [[go], [go, ...ls], [go, ...ls, ...cat], shorter, [...shorter, ...ls]];
    expect(chat(...requests)).toEqual(['go', 'a', 'b', '', 'a']);
  });

  test('only the summary, when compacting keeps the messages of the user', () => {
    expect(chat([go, ...yes], [go, user('yes'), user('So far')])).toEqual(['go|yes', 'So far']);
  });

  test('equal results in conversations that interleave', () => {
    const other = user('other');
    expect(chat([go], [other], [go, ...ls], [other, ...ls])).toEqual(['go', 'other', 'a', 'a']);
  });

  test('not the start of a conversation that outgrew what is remembered', () => {
    const long = Array.from({ length: 13_000 }, (_, n) => [model('And?'), user(`${n}`)]).flat();
    const history = new RequestHistory();
    history.take('openai-chat', { messages: long });
    expect(history.take('openai-chat', { messages: [...long, ...yes] })).toEqual([message('yes')]);
  });
});

describe('formats', () => {
  test('Anthropic, with cache marks that move and a prefilled reply', () => {
    const mark = { cache_control: { type: 'ephemeral' } };
    const image = { type: 'image', source: { type: 'base64', media_type: 'image/png', data: 'AA' } };
    const use = model([{ type: 'tool_use', id: 't1', name: 'look', input: {} }]);
    const content = [{ type: 'text', text: 'dark' }, image];
    const failed = { type: 'tool_result', tool_use_id: 't1', content, is_error: true };
    expect(
      added(
        'anthropic',
        { system: 'Be brief', messages: [user([{ type: 'text', text: 'go', ...mark }])] },
        { messages: [user('go'), use, user([{ ...failed, ...mark }])] },
        { messages: [user('go'), use, user([failed]), model('{')] },
      ),
    ).toEqual([[message('go')], [result({ callId: 't1', output: 'dark\n[image: image/png]', isError: true })], []]);
  });

  test('Chat Completions names attachments', () => {
    const parts = [
      { type: 'text', text: 'Read' },
      { type: 'image_url', image_url: { url: 'data:image/png;base64,AA' } },
      { type: 'file', file: { filename: 'tides.pdf', file_data: 'AA' } },
    ];
    expect(chat([{ role: 'system', content: 'Be brief' }, user(parts)])).toEqual(['Read\n[image]\n[file: tides.pdf]']);
  });

  test('Responses', () => {
    const shell = [{ stdout: '', stderr: 'no', outcome: { type: 'exit', exit_code: 1 } }];
    const outputs = [
      { type: 'function_call_output', call_id: 'f', output: 'a' },
      { type: 'custom_tool_call_output', call_id: 'c', output: [{ type: 'input_text', text: 'b' }] },
      { type: 'local_shell_call_output', id: 'l', output: 'c' },
      { type: 'shell_call_output', call_id: 's', output: shell },
    ];
    expect(
      added(
        'openai-responses',
        { input: 'yes' },
        { input: [{ role: 'developer', content: 'Hi' }, user([{ type: 'input_text', text: 'yes' }])] },
        { input: 'yes', previous_response_id: 'r1' },
        { input: outputs, previous_response_id: 'r2' },
      ),
    ).toEqual([
      [message('yes')],
      [],
      [message('yes')],
      [
        result({ callId: 'f', output: 'a' }),
        result({ callId: 'c', output: 'b' }),
        result({ callId: 'l', output: 'c' }),
        result({ callId: 's', output: shell, isError: true }),
      ],
    ]);
  });

  test('Gemini, with equal results of parallel calls', () => {
    const ask = { parts: [{ text: 'go' }, { inlineData: { mimeType: 'image/png', data: 'AA' } }] };
    const roll = { functionCall: { name: 'roll', args: {} } };
    const lost = { functionResponse: { name: 'roll', response: { error: 'lost' } } };
    const contents = [ask, { role: 'model', parts: [roll, roll] }, { parts: [lost, lost] }];
    const failed = result({ name: 'roll', output: { error: 'lost' }, isError: true });
    expect(added('gemini', { contents: [ask] }, { contents })).toEqual([
      [message('go\n[file: image/png]')],
      [failed, failed],
    ]);
  });

  test('Ollama', () => {
    expect(
      added(
        'ollama',
        { prompt: 'yes' },
        { prompt: 'yes', context: [1, 2], images: ['AA'] },
        { messages: [user('go'), call('ls'), { role: 'tool', tool_name: 'ls', content: 'a' }] },
      ),
    ).toEqual([[message('yes')], [message('yes\n[image]')], [message('go'), result({ name: 'ls', output: 'a' })]]);
  });

  test.each(['anthropic', 'openai-chat', 'openai-responses', 'gemini', 'ollama'] as const)(
    'a malformed body for %s says nothing',
    (format) => {
      const odd = [null, 1, [], user(null), user([null, 2]), { parts: 3 }];
      const bodies = [undefined, 'text', { messages: 1 }, { messages: odd, input: odd, contents: odd }];
      expect(added(format, ...bodies).flat()).toEqual([]);
    },
  );
});
