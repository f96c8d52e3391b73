import { runPath } from '../support/api.js';
import { recordings } from '../support/recordings.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
beforeAll(async () => void (stack = await startStack()));
afterAll(() => stack.stop());

test.each(recordings())('$name comes back exactly, as the data of events', async ({ name, lines }) => {
  const reader = await stack.api.stream(name);
  const events = lines.map((line) => `{"type":${JSON.stringify(JSON.parse(line).type ?? 'chunk')},"data":${line}}`);
  await stack.api.publish(name, [...events, '{"type":"run.completed"}'].join('\n'), {
    'content-type': 'application/x-ndjson',
  });
  const expected = [...lines.map((line) => JSON.parse(line)), {}];
  expect((await reader.done).map(({ data }) => data)).toEqual(expected);
  expect((await stack.api.history(name, '')).map(({ data }) => data)).toEqual(expected);
  const { text } = await stack.api.get(`${runPath(name)}/events?limit=2`);
  expect(text).toContain(reader.frames[0].data);
});
