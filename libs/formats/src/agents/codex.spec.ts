import { decode, decodedRun, runOf } from '../../../../test/support/decoded-run.js';

const begin = (thread_id = 'a') => [{ type: 'thread.started', thread_id }, { type: 'turn.started' }];
const command = {
  type: 'item.completed',
  item: { id: 'item_0', type: 'command_execution', command: 'ls', status: 'completed' },
};
const says = (type: string, text: string) => ({ type, item: { id: 'item_1', type: 'agent_message', text } });
const done = (input_tokens: number) => ({ type: 'turn.completed', usage: { input_tokens, output_tokens: 5 } });
const turn = (thread: string, tokens: number) => [...begin(thread), command, done(tokens)];

describe('codex', () => {
  it("counts a thread's running total once, in one body or in several", () => {
    const turns = [turn('a', 100), turn('b', 7), turn('a', 250)];
    for (const run of [decodedRun(turns.flat()), runOf(turns.flatMap((one) => decode(one, 'codex', false)))]) {
      expect(run.usage).toMatchObject({ input_tokens: 257, output_tokens: 10 });
      expect(new Set(run.tools.map(({ id }) => id)).size).toBe(3);
    }
  });

  it('survives an error that its turn survives', () => {
    const records = [...begin(), { type: 'error', message: 'Retrying' }];
    const answer = [says('item.updated', 'No'), says('item.completed', 'Noon.'), done(1)];
    expect(decodedRun([...records, ...answer])).toMatchObject({ text: 'Noon.', ending: 'run.completed' });
    expect(decodedRun(records).error.message).toBe('Retrying');
  });

  it('fails when a turn fails or is left unfinished', () => {
    expect(decodedRun([...begin(), { type: 'turn.failed', error: { message: 'Quota' } }]).error.message).toBe('Quota');
    expect(decodedRun([...begin(), ...turn('a', 1)]).error.code).toBe('stream_incomplete');
  });

  it('leaves native turns alone', () => {
    const events = [{ type: 'turn.started' }, { type: 'item.completed', data: command }, { type: 'turn.completed' }];
    expect(decode(events, undefined, false)).toEqual(events);
  });
});
