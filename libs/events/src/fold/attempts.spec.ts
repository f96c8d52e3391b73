import { emptyRun, MetricsFold, RunFold, type RunView } from '#libs/events';

type Given = [type: string, data?: object];

/** One event a second. */
const eventsOf = (...given: Given[]) =>
  given.map(([type, data], at) => ({ sequence: at + 1, type, data, timestamp: new Date(at * 1000).toISOString() }));

/** Also checks that folds which each begin from the last view agree. */
function viewOf(events: ReturnType<typeof eventsOf>): RunView {
  const whole = new RunFold(JSON.parse);
  let view = emptyRun;
  for (const event of events) {
    const next = new RunFold(JSON.parse, view);
    for (const fold of [whole, next]) fold.add(event);
    view = next.view();
  }
  expect(whole.view()).toEqual(view);
  return view;
}

const say = (text: string): Given => ['text.delta', { text }];
const resumed = (checkpoint_sequence: number, attempt = 2): Given => ['run.resumed', { attempt, checkpoint_sequence }];
const call = (phase: string, tool_call_id: string, data = {}): Given => [
  `tool.${phase}`,
  { tool_call_id, name: 'pay', ...data },
];
const checkpoint: Given = ['checkpoint', { name: 'saved' }];
const asked: Given = ['input.requested', { request_id: 'q' }];
const answered: Given = ['input.provided', { request_id: 'q' }];
const failed: Given = ['run.attempt_failed', { attempt: 1, error: { message: 'Down' } }];
const suspended: Given = ['run.suspended', { attempt: 1 }];

test.each<[string, Given[], string]>([
  ['without a checkpoint', [say('x'), resumed(0), say('A')], 'A'],
  ['in the middle of a message', [say('A'), say('B'), checkpoint, say('x'), resumed(3), say('C')], 'ABC'],
  ['twice', [say('A'), checkpoint, say('x'), resumed(2), say('y'), resumed(2, 3), say('B')], 'AB'],
  ['after a later checkpoint', [say('x'), resumed(0), say('A'), checkpoint, say('y'), resumed(4, 3)], 'A'],
  ['after a whole message', [say('A'), checkpoint, say('x'), ['message.completed', { text: 'Ax' }], resumed(2)], 'A'],
])('a takeover %s withdraws the text since the checkpoint, seen or not', (_, given, text) => {
  const events = eventsOf(...given);
  for (const shown of [events, events.filter(({ type }) => type !== 'checkpoint')]) {
    const view = viewOf(shown);
    expect([view.text, view.messages.map((message) => message.text).join('')]).toEqual([text, text]);
  }
});

test('a takeover cancels what is open, and keeps usage, questions and what people said', () => {
  const view = viewOf(
    eventsOf(
      call('started', 'open'),
      checkpoint,
      ['step.started', { name: 'plan' }],
      ['message.received', { text: 'Hurry' }],
      call('started', 'withdrawn'),
      ['file.created', { name: 'draft' }],
      ['llm.generation', { usage: { output_tokens: 7 } }],
      asked,
      resumed(2),
    ),
  );
  expect(view).toMatchObject({
    attempt: 2,
    tools: [{ id: 'open', status: 'cancelled' }],
    steps: [{ name: 'plan', status: 'cancelled' }],
    messages: [{ text: 'Hurry' }],
    files: [],
    usage: { output_tokens: 7 },
    questions: [{ request_id: 'q' }],
  });
});

test.each<[string, Given[], Given[]]>([
  ['was open', [], []],
  ['was open, and starts again', [], [call('started', 'c')]],
  ['had completed since', [call('completed', 'c', { result: 'old' })], []],
  ['had failed since', [call('failed', 'c', { error: 'Down' })], [call('started', 'c')]],
])('a call from before the checkpoint that %s is one call, with the outcome of the retry', (_, before, after) => {
  const start = [call('started', 'c', { arguments: { sum: 92 } }), checkpoint, ...before, resumed(2)];
  expect(viewOf(eventsOf(...start)).tools.map(({ status, output }) => [status, output])).toEqual([
    ['cancelled', undefined],
  ]);
  const { tools } = viewOf(eventsOf(...start, ...after, call('completed', 'c', { result: 'new' })));
  expect(tools).toMatchObject([{ status: 'completed', input: { sum: 92 }, output: 'new', error: undefined }]);
});

test.each<[Given[], RunView['waiting']]>([
  [[say('A')], null],
  [[asked], 'input'],
  [[asked, answered], null],
  [[asked, suspended], 'input'],
  [[asked, suspended, answered], 'retry'],
  [[asked, suspended, answered, resumed(0)], null],
  [[asked, failed], 'retry'],
  [[asked, failed, resumed(0)], 'input'],
  [[failed, ['run.failed']], null],
])('after %j a run waits for %s', (given, waiting) => {
  expect(viewOf(eventsOf(...given)).waiting).toBe(waiting);
});

test('metrics leave out pauses and withdrawn calls, and keep all usage', () => {
  const fold = new MetricsFold(String);
  const usage: Given = ['llm.generation', { model: 'm', usage: { input_tokens: 5 } }];
  const first = [call('started', 'a'), checkpoint, call('failed', 'b'), usage, asked, suspended, answered];
  for (const event of eventsOf(...first, resumed(2), say('A'), usage, failed, ['run.failed'])) fold.add(event);
  expect(fold.metrics()).toMatchObject({
    time_to_first_token_ms: 6000,
    duration_ms: 8000,
    models: [{ model: 'm', input_tokens: 10 }],
    tools: [{ name: 'pay', calls: 1, failures: 0 }],
  });
});

test("a publisher's own run.resumed, which names no checkpoint, withdraws nothing", () => {
  expect(viewOf(eventsOf(say('Before. '), ['run.resumed', { by: 'me' }], say('After.'))).text).toBe('Before. After.');
});
