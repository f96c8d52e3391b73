import { draftFromJson } from '../event/draft.js';
import { advance } from './advance.js';
import { newRunState, type RunOptions } from './run-state.js';
import { takeOver } from './takeover.js';
import { overdueQuestions, waitingOf, waitingUntil } from './waiting.js';

const HOUR = 3_600_000;
const ask = (request_id: string, expires?: number) => ({
  type: 'input.requested',
  data: { request_id, expires_at: expires && new Date(expires).toISOString() },
});
const answer = (request_id: string) => ({ type: 'input.provided', data: { request_id } });
const SUSPEND = { type: 'run.suspended' };
const FAIL = { type: 'run.attempt_failed' };

/** Event n comes at n milliseconds. */
function after(events: object[], options?: RunOptions) {
  const state = { ...newRunState(0), options };
  events.forEach((event, index) => advance(state, draftFromJson('run', event), index + 1));
  return state;
}

test.each<[string, object[], number | undefined, string | null, number | undefined]>([
  ['a question that holds its worker', [ask('a', 50)], undefined, 'input', undefined],
  ['a suspension', [ask('a', 90), ask('b', 50), SUSPEND], undefined, 'input', 50],
  ['one answer of two', [ask('a', 90), ask('b', 50), SUSPEND, answer('b')], undefined, 'input', 90],
  ['a question with no expiry', [ask('a'), SUSPEND], undefined, 'input', 2 + 720 * HOUR],
  ['the last answer', [ask('a'), SUSPEND, answer('a'), { type: 'progress' }], 60, 'retry', 3 + HOUR],
  ['an answer before the suspension', [ask('a'), answer('a'), SUSPEND], 7200, 'retry', 3 + 2 * HOUR],
  ['a failed attempt with an open question', [ask('a', 50), FAIL], 60, 'retry', 60_002],
  ['an ending', [ask('a'), SUSPEND, { type: 'run.cancelled' }], undefined, null, undefined],
])('what a run waits for after %s', (_, events, retry_window, waiting, until) => {
  const state = after(events, { retry_window });
  expect([waitingOf(state), waitingUntil(state, 1000)]).toEqual([waiting, until]);
});

test('only the questions that are due expire', () => {
  const state = after([ask('a', 90), ask('b', 50), SUSPEND]);
  expect(overdueQuestions(state, 60).map(([id]) => id)).toEqual(['b']);
});

test('a takeover counts the wait, and sets the read mark back to the checkpoint', () => {
  const state = newRunState(0);
  const read = (sequence: number) => ({ type: 'inbox.read', data: { sequence } });
  for (const event of takeOver('run', state, {}, 0)) advance(state, event, 0);
  for (const event of [read(1), { type: 'checkpoint' }, read(3), SUSPEND])
    advance(state, draftFromJson('run', event), 10);
  for (const event of takeOver('run', state, {}, 500)) advance(state, event, 500);
  expect(state).toMatchObject({ inbox: { read: 1 }, attempt: { number: 2, waited: 490 } });
  expect(waitingOf(state)).toBeNull();
});

test('the state of a run that is never resumed tells nothing of attempts', () => {
  const events = ['run.started', 'message.received', 'checkpoint'].map((type) => ({ type }));
  expect(after([...events, ask('a'), answer('a')])).not.toHaveProperty('attempt');
});
