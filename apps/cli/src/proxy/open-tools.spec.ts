import { OpenTools } from './open-tools.js';
import { lastToolCalls } from './requests/index.js';

const [brest, cork] = ['Brest', 'Cork'].map((port) => ({ port, day: 1 }));
const gemini = (...calls: object[]) =>
  lastToolCalls('gemini', {
    contents: [
      { role: 'model', parts: [{ functionCall: { name: 'tide', args: brest } }] },
      { role: 'user', parts: [] },
      ...calls.map((args) => ({ role: 'model', parts: [{ functionCall: { name: 'tide', args } }] })),
      { role: 'user', parts: [] },
    ],
  });
const ollama = (...calls: object[]) =>
  lastToolCalls('ollama', {
    messages: [
      { role: 'assistant', tool_calls: calls.map((args) => ({ function: { name: 'tide', arguments: args } })) },
    ],
  });

let tools: OpenTools;
beforeEach(() => {
  tools = new OpenTools();
  tools.add('brest', { name: 'tide', arguments: brest }, 'one');
  tools.add('cork', { name: 'tide', arguments: { day: 1, port: 'Cork' } }, 'two');
});

test.each([
  ['only a name', gemini, { name: 'tide' }],
  ['an id that a framework made up', gemini, { name: 'tide', callId: 'made-up' }],
  ['no name', ollama, {}],
])('a result with %s answers the call that its request repeats', (_, request, result) => {
  const unanswered = request(cork, brest);
  expect([1, 2, 3].map(() => tools.take(result, unanswered)?.id)).toEqual(['cork', 'brest', undefined]);
});

test('a name is enough where the arguments were changed, unless the result has an id', () => {
  expect(tools.take({ name: 'tide', callId: 'earlier' }, [])).toBeUndefined();
  expect(tools.take({ name: 'tide' }, gemini({ port: 'Oban' }))?.id).toBe('brest');
});
