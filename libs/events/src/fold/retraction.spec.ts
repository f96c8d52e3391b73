import fc from 'fast-check';
import { compileSelection, RunFold, type EventContext } from '#libs/events';
import { compileFilter } from '../selection/filter.js';

type Given = [type: string, data?: unknown, context?: EventContext];

function viewOf(...given: Given[]) {
  const fold = new RunFold(JSON.parse);
  given.forEach(([type, data, context], at) => fold.add({ sequence: at + 1, type, data, context, timestamp: '' }));
  return fold.view();
}
const say = (text: string, span_id?: string): Given => ['text.delta', { text }, { span_id }];
const step = (span_id?: string, parent_span_id?: string): Given => ['step.started', {}, { span_id, parent_span_id }];
const retract = (span_id?: string): Given => ['step.retracted', {}, { span_id }];

test.each<[string, Given[], string]>([
  ['the latest step', [say('A'), step(), say('B'), step(), say('x'), retract(), say('C')], 'ABC'],
  ['a step twice', [say('A'), step(), say('x'), retract(), say('y'), retract(), say('B')], 'AB'],
  ['an outer step', [say('A'), step('o'), say('x'), step('i', 'o'), say('y', 'i'), retract('o')], 'A'],
  ['an inner step', [step('o'), say('A', 'o'), step('i', 'o'), say('x', 'i'), retract('i')], 'A'],
  ['one of two at a time', [step('a'), step('b'), say('x', 'a'), say('B', 'b'), say('y', 'a'), retract('a')], 'B'],
  ['an unknown span', [say('A'), step('a'), say('x', 'a'), retract('z')], 'A'],
  ['a span whose start is filtered out', [say('A'), say('x', 'a'), retract('a'), say('B', 'b')], 'AB'],
  ['a turn without steps', [say('A'), ['turn.started'], say('x'), retract(), say('B')], 'AB'],
  ['a run without steps', [say('x'), retract(), say('A')], 'A'],
])('retracting %s', (_, given, text) => {
  const view = viewOf(...given);
  expect([view.text, view.messages.map((message) => message.text).join('')]).toEqual([text, text]);
});

test('every kind of output goes, while usage and what the user said stay', () => {
  const view = viewOf(
    ['file.created', { name: 'kept' }],
    step(),
    ['reasoning.delta', { text: 'Hm' }],
    ['message.completed', { text: 'Wrong' }],
    ['message.received', { text: 'Hurry' }],
    ['tool.started', { tool_call_id: 'c', name: 'find' }],
    ['file.created', { name: 'draft' }],
    ['llm.generation', { usage: { output_tokens: 7 } }],
    say('half'),
    retract(),
    ['message.completed', { text: 'Right' }],
  );
  expect(view).toMatchObject({ text: 'Right', reasoning: '', tools: [], files: [{ name: 'kept' }] });
  expect(view.messages.map(({ text }) => text)).toEqual(['Hurry', 'Right']);
  expect(view.usage.output_tokens).toBe(7);
});

test('a filter that passes output passes its retraction', () => {
  const event = { type: 'step.retracted', sourceType: undefined, requestId: undefined };
  const passes = (spec: object) => compileFilter({ lifecycle: true, ...spec })(event);
  expect([compileSelection('chat')!(event), passes({ exclude: ['step.*'] })]).toEqual([true, true]);
  expect([passes({ types: ['progress'] }), passes({ exclude: ['step.retracted'] })]).toEqual([false, false]);
});

test('a call whose approval is open when the run completes awaits it', () => {
  const { tools } = viewOf(
    ['tool.started', { tool_call_id: 'c', name: 'pay' }],
    ['tool.started', { tool_call_id: 'd', name: 'find' }],
    ['input.requested', { request_id: 'q', kind: 'approval', tool_call_id: 'c' }],
    ['run.completed'],
  );
  expect(tools.map(({ status }) => status)).toEqual(['awaiting_approval', 'cancelled']);
});

test('each view of one fold has the text so far', () => {
  const fold = new RunFold(JSON.parse);
  const texts = [say('A'), say('B'), step(), say('x'), retract(), say('C')].map(([type, data], at) => {
    fold.add({ sequence: at + 1, type, data, timestamp: '' });
    return fold.view().text;
  });
  expect(texts).toEqual(['A', 'AB', 'AB', 'ABx', 'AB', 'ABC']);
});

test('a fold that goes on gives the views of folds that each begin from the last view, and leave it as it was', () => {
  const id = fc.constantFrom(undefined, 'a', 'b', 'c');
  const types = ['step.started', 'step.retracted', 'text.delta', 'reasoning.delta', 'message.completed'];
  const event = fc.record({
    type: fc.constantFrom(...types, 'tool.started', 'tool.completed', 'file.created'),
    data: fc.record({ text: fc.constantFrom('x', 'y', 'z'), tool_call_id: fc.constant(undefined), name: id }),
    context: fc.record({ span_id: id, parent_span_id: id, message_id: id }),
  });
  const property = fc.property(fc.array(event, { maxLength: 50, size: 'max' }), (events) => {
    const whole = new RunFold(JSON.parse);
    let view = new RunFold(JSON.parse).view();
    events.forEach((given, at) => {
      const [before, saved] = [view, JSON.stringify(view)];
      const resumed = new RunFold(JSON.parse, before);
      for (const fold of [whole, resumed]) fold.add({ ...given, sequence: at + 1, timestamp: '' });
      view = resumed.view();
      expect(JSON.stringify(before)).toBe(saved);
    });
    expect(whole.view()).toEqual(view);
  });
  fc.assert(property, { seed: 1 });
});
