import { decodeCalls } from '../../../../../test/support/decoded-calls.js';

const usageMetadata = { promptTokenCount: 9, candidatesTokenCount: 4, thoughtsTokenCount: 3 };
const chunk = (parts: object[], finishReason?: string, more = {}) => ({
  candidates: [{ content: { role: 'model', parts }, finishReason, ...more }],
  usageMetadata,
  responseId: 'r1',
});
const partial = (...partialArgs: object[]) => chunk([{ functionCall: { partialArgs, willContinue: true } }]);
const opening = chunk([{ functionCall: { name: 'plan', willContinue: true } }]);
const read = (...records: unknown[]) => decodeCalls(undefined, records);

describe('gemini', () => {
  it('reads thoughts, text, a signature and sources, and counts once', () => {
    const grounded = { groundingMetadata: { groundingChunks: [{ web: { uri: 'https://a.test', title: 'A' } }] } };
    const run = read(
      chunk([{ text: 'Hm', thought: true }, { text: 'Hi' }], undefined, grounded),
      chunk([{ text: '', thoughtSignature: 'sig' }], 'STOP', grounded),
    );
    expect(run).toMatchObject({ reasoning: 'Hm', text: 'Hi', counts: [[9, 7, 0, 3]], finishReason: 'stop' });
    expect(run.dataOf('message.completed')).toMatchObject([{ vendor: { thoughtSignature: 'sig' } }]);
    expect(run.dataOf('context.created')).toMatchObject([{ url: 'https://a.test', title: 'A' }]);
  });

  it('builds arguments from their paths, and keeps a piece that has no place', () => {
    const run = read(
      opening,
      partial({ jsonPath: '$.stops[0].name', stringValue: 'Br', willContinue: true }),
      partial({ jsonPath: '$.stops[0].name', stringValue: 'est' }, { jsonPath: "$['a.b']", boolValue: false }),
      partial({ jsonPath: '$.__proto__.n', numberValue: 0 }, { jsonPath: '$.none', nullValue: null }),
      partial({ jsonPath: '$.stops[999999999]', numberValue: 1 }),
      chunk([{ functionCall: {} }], 'STOP'),
    );
    expect(JSON.stringify(run.calls)).toBe(
      '[["plan",{"stops":[{"name":"Brest"}],"a.b":false,"__proto__":{"n":0},"none":null}]]',
    );
    expect(run.dataOf('gemini.partial_arg')).toHaveLength(1);
    expect(run.finishReason).toBe('tool-calls');
  });

  it('gives results to calls that have no id', () => {
    const run = read(
      chunk([
        { executableCode: { code: '1/0' } },
        { codeExecutionResult: { outcome: 'OUTCOME_FAILED', output: 'No' } },
      ]),
      chunk([{ functionCall: { name: 'tide' } }], 'STOP'),
      {
        candidates: [
          { content: { role: 'user', parts: [{ functionResponse: { name: 'tide', response: { m: 4 } } }] } },
        ],
      },
      { ...chunk([{ text: '4 m' }], 'STOP'), responseId: 'r2' },
    );
    const [code, tide] = run.dataOf('tool.started').map((data) => data.tool_call_id);
    expect(run.dataOf('tool.failed')).toMatchObject([{ tool_call_id: code, error: { message: 'No' } }]);
    expect(run.dataOf('tool.completed')).toMatchObject([{ tool_call_id: tide, result: { m: 4 } }]);
    expect(run).toMatchObject({ finishReason: 'stop', counts: Array(2).fill([9, 7, 0, 3]) });
  });

  describe('after a STOP in the middle of a response', () => {
    const later = (record: object) => ({ ...record, usageMetadata: { ...usageMetadata, candidatesTokenCount: 6 } });
    const code = chunk([{ executableCode: { code: 'print(4)' } }], 'STOP');
    const result = chunk([{ codeExecutionResult: { outcome: 'OUTCOME_OK', output: '4' } }]);
    const answer = [later(chunk([{ text: '4' }])), later(chunk([{ text: ' m' }], 'STOP'))];

    it.each([[[code, result]], [[code]]])('counts the call once', (start) => {
      expect(read(...start, ...answer)).toMatchObject({ text: '4 m', counts: [[9, 9, 0, 3]], finishReason: 'stop' });
    });

    it.each([[[result]], [[result, answer[0]]]])('notices a break', (rest) => {
      expect(read(code, ...rest).error).toMatchObject({ code: 'stream_incomplete' });
    });

    it('takes counts that begin anew for another call', () => {
      expect(read(...answer, chunk([{ text: '4' }]), answer[1]).counts).toEqual(Array(2).fill([9, 9, 0, 3]));
    });
  });

  it('keeps other candidates and images out of the text', () => {
    const run = read(
      chunk([{ text: 'Yo' }], 'STOP', { index: 1 }),
      chunk([{ text: 'Hi' }, { inlineData: {} }], 'STOP'),
    );
    expect(run.text).toBe('Hi');
    expect([...run.dataOf('gemini.candidate'), ...run.dataOf('gemini.part')]).toHaveLength(2);
  });

  it('ends at the token limit, and does not start half a call', () => {
    expect(read(opening, chunk([], 'MAX_TOKENS'))).toMatchObject({ calls: [], finishReason: 'length' });
  });

  it('counts each request of a long answer that no SDK has joined', () => {
    const run = read(
      chunk([{ text: 'H' }], 'CONTINUATION', { continuationToken: 't' }),
      chunk([{ text: 'i' }], 'STOP'),
    );
    expect(run).toMatchObject({ text: 'Hi', finishReason: 'stop', counts: Array(2).fill([9, 7, 0, 3]) });
  });

  it('counts a call that comes in two requests once', () => {
    const bodies = [chunk([{ text: 'H' }]), chunk([{ text: 'i' }], 'STOP')];
    expect(bodies.flatMap((body) => decodeCalls('gemini', [body], false).counts)).toEqual([undefined, [9, 7, 0, 3]]);
  });

  it.each([
    [[], /broke off/],
    [[{ ...chunk([], 'STOP'), responseId: 'r2' }], /broke off/],
    [[{ error: { code: 503, message: 'Busy' } }], /Busy/],
    [[chunk([], 'MALFORMED_FUNCTION_CALL')], /MALFORMED/],
    [[{ promptFeedback: { blockReason: 'SAFETY' } }], /blocked: SAFETY/],
  ])('fails a half answer that is followed by %j', (rest, message) => {
    const run = read(chunk([{ text: 'Hi' }]), ...rest);
    expect(run).toMatchObject({ text: 'Hi', error: { message: expect.stringMatching(message) } });
  });
});
