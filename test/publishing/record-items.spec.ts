import { newRunId, runPath } from '../support/api.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let runId: string;
beforeAll(async () => void (stack = await startStack({ apps: ['sse'] })));
afterAll(() => stack.stop());
beforeEach(() => void (runId = newRunId()));

async function send(offset: number, events: unknown[]) {
  const answer = await stack.api.post('/v1/events', [{ run_id: runId, idempotency_key: 'k', offset, events }]);
  return answer.body.runs[runId];
}

const star = (event_type: string, message: string) => ({ event_type, message });
const item = (record: unknown, follows?: unknown) => ({ format: 'agenticstar', record, follows });

test('a record counts once for the offset, however many events it gives, and can end the run', async () => {
  const message = { role: 'assistant', content: [{ type: 'text', text: 'At noon.' }] };
  const items = [
    { format: 'agentflow', record: { event: 'node_execution', event_type: 'end', data: { messages: [message] } } },
    { type: 'progress' },
    { format: 'agentflow', record: { event: 'graph_execution', event_type: 'end' } },
  ];
  await send(0, items.slice(0, 1));
  await send(0, items.slice(0, 2));
  await send(1, items.slice(1));
  expect((await send(1, items.slice(1))).error).toBeUndefined();
  const types = (await stack.api.history(runId)).map(({ type }) => type);
  expect(types).toEqual(['message.completed', 'step.completed', 'progress', 'run.completed']);
  expect((await stack.api.get(runPath(runId))).body.status).toBe('completed');
});

test('an answer closes the question that it follows', async () => {
  const question = star('permission_request', 'Sail?');
  await send(0, [item(question)]);
  await send(1, [item(star('permission_response', 'Yes'), question)]);
  const [asked, answered, ...more] = await stack.api.history(runId);
  expect([asked.type, answered.type, more]).toEqual(['input.requested', 'input.provided', []]);
  expect(answered.data.request_id).toBe(asked.data.request_id);
});

test.each([
  [{ format: 'anthropic', record: {} }, 'Without "stream", "format" must be one of'],
  [item('text'), '"record" must be an object'],
  [item({}), 'needs "event_type"'],
  [item(star('phase_start', 'Plan'), 5), '"follows" must be an object'],
  [{ ...item({}), context: {} }, 'no field "context"'],
])('%j is refused by its index', async (bad, detail) => {
  const { error } = await send(0, [{ type: 'progress' }, bad]);
  expect(error).toMatchObject({ status: 400, event_index: 1, detail: expect.stringContaining(detail) });
});
