import { decodedRun } from '../../../../test/support/decoded-run.js';

const session = { session_id: 's', parent_tool_use_id: null };
const usage = { input_tokens: 10, output_tokens: 2 };
const init = { type: 'system', subtype: 'init', ...session };
const assistant = (id: string, block: object, fields = {}) => ({
  type: 'assistant',
  message: { id, role: 'assistant', content: [block], usage },
  ...session,
  ...fields,
});
const says = (id: string, text: string, fields = {}) => assistant(id, { type: 'text', text }, fields);
const piece = (event: object) => ({ type: 'stream_event', event, ...session });
const result = (text: string, fields = {}) => ({
  type: 'result',
  subtype: 'success',
  is_error: false,
  result: text,
  usage,
  ...fields,
});

describe('claude-code', () => {
  it('has a text once, however often it is repeated', () => {
    const start = piece({ type: 'message_start', message: { id: 'm', usage } });
    const delta = piece({ type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text: 'Noon.' } });
    const records = [init, start, delta, says('m', 'Noon.'), piece({ type: 'message_stop' }), result('Noon.')];
    for (const body of [records, records.slice(2), [records[3], records[5]], records.slice(5)])
      expect(decodedRun(body)).toMatchObject({ text: 'Noon.', ending: 'run.completed', usage });
  });

  it("lists a sub-agent's tools and leaves out its words", () => {
    const inside = { parent_tool_use_id: 'task' };
    const use = assistant('a', { type: 'tool_use', id: 't', name: 'Bash', input: { command: 'date' } }, inside);
    const content = [{ type: 'tool_result', tool_use_id: 't', content: 'Denied', is_error: true }];
    const outcome = { type: 'user', message: { role: 'user', content }, ...inside };
    const run = decodedRun([init, use, outcome, says('b', 'Aside.', inside), result('Noon.')]);
    expect(run).toMatchObject({ text: 'Noon.', tools: [{ name: 'Bash', status: 'failed' }] });
    expect(run.dataOf('claude-code.assistant')).toHaveLength(1);
  });

  it('sums turns, and counts one that broke off from its messages', () => {
    const run = decodedRun([init, result('One.'), init, says('m', 'Tw'), says('m', 'o')]);
    expect(run).toMatchObject({ usage: { input_tokens: 20 }, error: { code: 'stream_incomplete' } });
  });

  it('fails on is_error, whatever the subtype', () => {
    expect(decodedRun([init, result('No credit', { is_error: true })])).toMatchObject({
      text: '',
      error: { message: 'No credit' },
    });
  });
});
