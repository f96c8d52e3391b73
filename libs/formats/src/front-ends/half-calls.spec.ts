import { readUIMessageStream } from 'ai';
import { convertArrayToReadableStream } from 'ai/test';
import { draftFromJson, StoredEvent } from '#libs/events';
import { Encoder, formatNamed } from '../index.js';

const HALF = '{"folder":"/srv/rep';
const event = (type: string, data = {}) => ({ type, data: { tool_call_id: 'c', name: 'remove', ...data } });
const begun = (text: string) => [event('tool.input.started'), event('tool.input.delta', { text })];

function written(format: string, events: object[]) {
  const encoder = new Encoder(formatNamed(format)!);
  const records = [...events, { type: 'run.completed' }].flatMap((each, at) =>
    encoder.records(new StoredEvent(at + 1, draftFromJson('run', each).text)),
  );
  return JSON.parse(JSON.stringify(records));
}

describe.each([
  ['starts with half of it', [...begun(HALF), event('tool.started', { arguments: HALF })]],
  ['starts with half of it, unstreamed', [event('tool.started', { arguments: HALF })]],
  ['is said to be complete', [...begun(HALF), event('tool.input.completed')]],
  ['is still open at the end', begun(HALF)],
  ['has no piece of it', [event('tool.input.started')]],
  ['fails', [...begun(HALF), event('tool.failed', { error: { message: 'Cut' } })]],
  ['fails for that', [event('tool.failed', { error: { message: 'Cut', code: 'input_incomplete' } })]],
  ['starts and fails', [event('tool.started', { arguments: HALF }), event('tool.failed')]],
])('a call without its whole input that %s', (_, events) => {
  test('is a failed call for useChat', async () => {
    const chunks = written('ai-sdk', events);
    expect(chunks.map(({ type }) => type)).not.toContain('tool-input-available');
    let message;
    for await (message of readUIMessageStream({
      stream: convertArrayToReadableStream(chunks),
      terminateOnError: true,
    }));
    expect(message.parts).toMatchObject([{ type: 'tool-remove', state: 'output-error' }]);
  });

  test('ends together with its error in AG-UI', () => {
    const records = written('ag-ui', events).filter(({ type }) => type !== 'TOOL_CALL_ARGS');
    expect(records.slice(1, -1)).toMatchObject([
      { type: 'TOOL_CALL_START' },
      { type: 'TOOL_CALL_END' },
      { type: 'TOOL_CALL_RESULT', content: expect.stringContaining('"error"') },
    ]);
  });
});

test.each([
  ['free text', [event('tool.started', { arguments: '{ ls; }' })], '{ ls; }'],
  ['no input', [event('tool.started')], {}],
  ['whole JSON that nothing completes', begun('{"a":1}'), { a: 1 }],
  ['a repaired input', [...begun(HALF), event('tool.started', { arguments: { a: 1 } })], { a: 1 }],
])('a call with %s is offered', (_, events, input) => {
  expect(written('ai-sdk', events).filter(({ type }) => type === 'tool-input-available')).toMatchObject([{ input }]);
});
