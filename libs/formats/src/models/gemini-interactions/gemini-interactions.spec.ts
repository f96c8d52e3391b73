import { recogniseInput } from '#libs/formats';
import { decodeCalls } from '../../../../../test/support/decoded-calls.js';

const created = { event_type: 'interaction.created', interaction: { id: 'i', status: 'in_progress' } };
const usage = { total_input_tokens: 9, total_output_tokens: 3, total_thought_tokens: 1 };
const completed = (status: string) => ({ event_type: 'interaction.completed', interaction: { status, usage } });
const step = (step: object, ...deltas: object[]) => [
  { event_type: 'step.start', index: 0, step },
  ...deltas.map((delta) => ({ event_type: 'step.delta', index: 0, delta })),
  { event_type: 'step.stop', index: 0 },
];
const says = (text: string) => step({ type: 'model_output' }, { type: 'text', text });
const call = { type: 'function_call', id: 't1', name: 'tide', arguments: {} };
const read = (...records: unknown[]) => decodeCalls(undefined, records.flat());

describe('gemini-interactions', () => {
  it('joins the requests of a long answer, and adds up their counts', () => {
    const run = read(
      created,
      says('Hi'),
      completed('requires_continuation'),
      created,
      says('gh'),
      completed('completed'),
    );
    expect(run).toMatchObject({ finishReason: 'stop', counts: [[18, 8, 0, 2]] });
    expect(run.dataOf('message.completed')).toMatchObject([{ text: 'High' }]);
  });

  it('goes on from a checkpoint, but not from output that followed it', () => {
    const checkpoint = { event_type: 'interaction.status_update', status: 'in_progress', continuation_token: 'k' };
    const rest = [created, ...says('gh'), completed('completed')];
    expect(read(created, says('Hi'), checkpoint, rest)).toMatchObject({ text: 'High', finishReason: 'stop' });
    expect(read(created, checkpoint, says('Hi'), rest).error.code).toBe('stream_incomplete');
  });

  it("lists Gemini's own tool, whose fields come in deltas", () => {
    const [search, result] = ['google_search_call', 'google_search_result'];
    const run = read(
      created,
      step({ type: search, id: 's1' }, { type: search, arguments: { queries: ['tide'] } }),
      step({ type: result, call_id: 's1' }, { type: result, result: [{}] }),
      completed('completed'),
    );
    expect(run).toMatchObject({ calls: [['google_search', { queries: ['tide'] }]], finishReason: 'stop' });
    expect(run.dataOf('tool.started')).toMatchObject([{ provider_executed: true }]);
    expect(run.dataOf('tool.completed')).toMatchObject([{ tool_call_id: 's1', result: [{}] }]);
  });

  it.each([{}, { port: 'Brest' }])('starts a call whose step has the input %j', (input) => {
    expect(read(step({ ...call, arguments: input }), completed('requires_action')).calls).toEqual([['tide', input]]);
  });

  it.each(['', '{"port":"Br'])('never starts a call that was cut off at %j', (text) => {
    const run = read(created, step(call, { type: 'arguments_delta', arguments: text }), completed('incomplete'));
    expect(run).toMatchObject({ calls: [], finishReason: 'length' });
    expect(run.dataOf('tool.failed')).toMatchObject([{ error: { code: 'input_incomplete' } }]);
  });

  it("fails with the error's own message, also after the status", () => {
    const failed = { event_type: 'interaction.status_update', status: 'failed' };
    const run = read(created, says('Hi'), failed, { event_type: 'error', error: { message: 'Too busy' } });
    expect(run).toMatchObject({ text: 'Hi', error: { message: 'Too busy' } });
  });

  it('leaves earlier turns out of a whole interaction', () => {
    const turn = (text: string) =>
      ['user_input', 'model_output'].map((type) => ({ type, content: [{ type: 'text', text }] }));
    expect(read({ id: 'i', status: 'completed', steps: [...turn('Old'), ...turn('New')] }).text).toBe('New');
  });

  it.each([
    { event_type: 'step.start', index: 0, execution_id: 'e1' },
    { event_type: 'step.start', message: 'Planning' },
    { status: 'completed', steps: [{ type: 'build' }] },
  ])('does not take %j', (record) => {
    expect(recogniseInput(record)).toBeUndefined();
  });
});
