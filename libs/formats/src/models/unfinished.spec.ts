// What every vendor's format makes of a call or an answer that the model did not finish.
import { decodeCalls } from '../../../../test/support/decoded-calls.js';

const read = (records: unknown[], endsRun = true) => decodeCalls(undefined, records, endsRun);
const INPUT = '{"path":"/tides","days":[1,2]}';

const use = { type: 'tool_use', id: 'a', name: 'f', input: {} };
const message = { type: 'message', id: 'm', role: 'assistant', content: [], stop_reason: null };
const anthropic = (partial_json: string, stop_reason: string) => [
  { type: 'message_start', message },
  { type: 'content_block_start', index: 0, content_block: use },
  { type: 'content_block_delta', index: 0, delta: { type: 'input_json_delta', partial_json } },
  { type: 'content_block_stop', index: 0 },
  { type: 'message_delta', delta: { stop_reason } },
  { type: 'message_stop' },
];
const chat = (text: string, finish_reason: string) => [
  { choices: [{ delta: { tool_calls: [{ id: 'a', function: { name: 'f', arguments: text } }] }, finish_reason }] },
];
const responses = (text: string, reason: string) => {
  const output = [{ type: 'function_call', call_id: 'a', name: 'f', arguments: text }];
  const ending = reason === 'completed' ? { status: reason } : { status: 'incomplete', incomplete_details: { reason } };
  return [{ object: 'response', output, ...ending }];
};
const ollama = (text: string, done_reason: string) => {
  const tool_calls = [{ function: { name: 'f', arguments: text } }];
  return [{ model: 'm', message: { tool_calls }, done: true, done_reason }];
};
const gemini = (functionCall: object, finishReason?: string) => ({
  candidates: [{ content: { parts: [{ functionCall }] }, finishReason }],
});

function expectCutOff(records: unknown[], calls: unknown[] = []) {
  const run = read(records);
  expect(run).toMatchObject({ calls, error: undefined });
  expect(run.dataOf('tool.failed')).toMatchObject([{ error: { code: 'input_incomplete' } }]);
}

describe.each([
  ['anthropic', anthropic, 'tool_use', ['max_tokens', 'refusal', 'model_context_window_exceeded']],
  ['openai-chat', chat, 'tool_calls', ['length', 'content_filter', 'repetition']],
  ['openai-responses', responses, 'completed', ['max_output_tokens', 'content_filter']],
  ['ollama', ollama, 'stop', []],
])('%s', (_, stream, ownEnding, stops) => {
  it.each([ownEnding, ...stops])('starts a call that ends with %s only if its input is whole', (reason) => {
    for (let at = 1; at < INPUT.length; at++) expectCutOff(stream(INPUT.slice(0, at), reason));
    expect(read(stream(INPUT, reason)).calls).toEqual([['f', JSON.parse(INPUT)]]);
  });

  it('takes no input for no arguments only if the model ended the call itself', () => {
    expect(read(stream('', ownEnding)).calls).toEqual([['f', {}]]);
    for (const reason of stops) expectCutOff(stream('', reason));
  });

  it.each(['abort', 'cancelled', 'network_error', 'timeout'])('fails the run on %s', (reason) => {
    expect(read(stream('{"pa', reason))).toMatchObject({ calls: [], error: { message: expect.any(String) } });
  });
});

it('fails the last call of a whole Anthropic message that hit its limit', () => {
  const content = [use, { ...use, id: 'b', input: { path: '/tides' } }];
  expectCutOff([{ ...message, content, stop_reason: 'max_tokens' }], [['f', {}]]);
});

it('starts an Anthropic call without arguments whose message goes on in another request', () => {
  expect(read(anthropic('', 'tool_use').slice(0, 4), false).calls).toEqual([['f', {}]]);
});

it('fails a Gemini call whose promised arguments never come', () => {
  const opening = gemini({ name: 'f', willContinue: true });
  const piece = { partialArgs: [{ jsonPath: '$.path', stringValue: '/ti', willContinue: true }], willContinue: true };
  for (const reason of ['STOP', 'MAX_TOKENS', 'SAFETY']) expectCutOff([opening, gemini(piece, reason)]);
  expectCutOff([opening, gemini(piece), gemini({ name: 'g' }, 'STOP')], [['g', {}]]);
});
