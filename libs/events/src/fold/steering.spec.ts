import { RunFold } from './run-fold.js';
import type { RunView } from './run-view.js';

type Given = [type: string, data?: object, fields?: object];

/** Each event goes into a fold of its own, from a view that was saved as JSON. */
function viewOf(...events: Given[]): RunView {
  return events.reduce<RunView | undefined>((view, [type, data = {}, fields], at) => {
    const fold = new RunFold(JSON.parse, view);
    fold.add({ sequence: at + 1, type, timestamp: new Date(at).toISOString(), data, ...fields });
    return JSON.parse(JSON.stringify(fold.view()));
  }, undefined)!;
}

describe('messages to the agent', () => {
  const sent: Given = ['message.received', { text: 'Hi' }, { inbox: true }];
  const took = (sequence: number): Given => ['inbox.read', { sequence }];
  const reads = (...events: Given[]) => viewOf(...events).messages.map(({ read }) => read);

  it('are neither read nor unread if the agent does not report, and its own have no mark', () => {
    expect(reads(['message.received', { text: 'Own' }], sent, ['run.completed'])).toEqual([undefined, null]);
  });

  it('are read as far as the agent says', () => {
    expect(reads(sent, took(0), sent)).toEqual([false, false]);
    expect(reads(sent, sent, took(1), took(0), sent, ['run.completed'])).toEqual([true, false, false]);
    expect(reads(sent, took(99), sent)).toEqual([true, false]);
  });

  it('are unread again if they were taken after the checkpoint that an attempt resumes from', () => {
    const resumed: Given = ['run.resumed', { attempt: 2, checkpoint_sequence: 4 }];
    const events: Given[] = [sent, took(1), sent, ['checkpoint', { name: 'a' }], took(3), resumed];
    expect(reads(...events)).toEqual([true, false]);
    expect(reads(...events, took(3))).toEqual([true, true]);
  });
});

describe('questions', () => {
  const ask = (request_id: string): Given => ['input.requested', { request_id, kind: 'approval' }];
  const answer = (request_id: string, value: unknown): Given => ['input.provided', { request_id, value, actor: 'a' }];

  it('keep their first answer, their expiry, or that the run ended first', () => {
    const events: Given[] = [ask('q'), answer('q', true), answer('q', false), ask('q'), ask('q'), ask('r')];
    expect(viewOf(...events).questions.map(({ request_id }) => request_id)).toEqual(['q', 'r']);
    const { asked, questions } = viewOf(...events, ['input.expired', { request_id: 'q' }], ['run.cancelled']);
    expect(questions).toEqual([]);
    expect(asked).toMatchObject([
      { sequence: 1, status: 'answered', value: true, actor: 'a' },
      { sequence: 4, status: 'expired' },
      { sequence: 6, status: 'unanswered' },
    ]);
  });

  it('stay open in a view that was saved without `asked`', () => {
    const { asked, ...saved } = viewOf(ask('q'), ask('r'));
    const fold = new RunFold(JSON.parse, saved as RunView);
    fold.add({ sequence: 3, type: 'input.provided', timestamp: '', data: { request_id: 'q' } });
    expect(fold.view().questions).toEqual([asked[1]!.question]);
  });
});
