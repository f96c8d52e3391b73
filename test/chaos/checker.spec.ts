import {
  noteEnding,
  plantChangedEnding,
  plantLoss,
  plantRepeat,
  sight,
  violationsOf,
  type RunRecord,
} from './checker.js';

const history = ['run.started', 'a:1', 'b:1', 'a:2', 'run.completed'].map((name, at) =>
  sight({ sequence: at + 1, type: name.includes(':') ? 'text.delta' : name, data: { text: name } }),
);
const sound: RunRecord = {
  id: 'r',
  acknowledged: { a: 2 },
  complaints: [],
  endings: [{ place: 'sse', status: 'completed', sequence: 5 }],
  sse: history,
  postgres: history,
  webhook: history,
};
const everywhere = (changed: typeof history) => ({ ...sound, sse: changed, postgres: changed, webhook: changed });

const expected = { text: 'one two', prompts: ['Go?'] };
const retried = (change = {}) => ({ ...sound, task: { expected, found: { ...expected, ...change } } });

test('a sound run has no violation', () => expect([sound, retried()].flatMap(violationsOf)).toEqual([]));

test.each<[string, RunRecord, string]>([
  ['a loss that every destination shares', plantLoss(sound), 'a:2 was acknowledged and is missing'],
  ['a repeat that every destination shares', plantRepeat(sound), 'a:1 is doubled'],
  ['a gap', { ...sound, sse: history.toSpliced(2, 1) }, 'sse: sequence 4 where 3 belongs'],
  [
    'a swap',
    { ...sound, webhook: history.with(1, history[2]).with(2, history[1]) },
    'webhook: sequence 3 where 2 belongs',
  ],
  [
    'a changed event',
    { ...sound, sse: history.with(2, { ...history[2], digest: 0 }) },
    'sse: differs from postgres at event 3',
  ],
  ['a changed ending', plantChangedEnding(sound), 'the ending changed from completed at 5 (sse) to failed at 5 (api)'],
  [
    'a run that a wrong clock failed',
    everywhere(
      history.with(4, sight({ sequence: 5, type: 'run.failed', data: { error: { code: 'max_duration_exceeded' } } })),
    ),
    'a duration it never reached',
  ],
  ['text that a retry doubled', retried({ text: 'one one two' }), 'ended with the text "one one two"'],
  ['a question that a retry asked again', retried({ prompts: ['Go?', 'Go?'] }), 'asked "Go?" 2 times'],
  ['no ending', everywhere(history.slice(0, -1)), '0 endings'],
  ['two endings', everywhere([...history, { ...history[4], sequence: 6 }]), '2 endings'],
])('catches %s', (_, run, violation) => expect(violationsOf(run).join('\n')).toContain(violation));

describe.each(['api', 'postgres', 'sse', 'webhook'] as const)('an ending seen through %s', (place) => {
  const violationsAfter = (...seen: [status: string, sequence: number][]) => {
    const run = structuredClone(sound);
    for (const [status, sequence] of seen) noteEnding(run, place, { status, sequence });
    return violationsOf(run);
  };

  test('may be seen again', () => expect(violationsAfter(['completed', 5], ['completed', 5])).toEqual([]));

  test.each<[string, number]>([
    ['failed', 5],
    ['completed', 4],
    ['running', 3],
  ])('may not be %s at %d, even for a while', (status, sequence) => {
    expect(violationsAfter(['completed', 5], [status, sequence], ['completed', 5])).toEqual([
      `r the ending changed from completed at 5 (sse) to ${status} at ${sequence} (${place})`,
    ]);
  });
});
