import { readUIMessageStream } from 'ai';
import { convertArrayToReadableStream } from 'ai/test';
import { draftFromJson, StoredEvent } from '#libs/events';
import { Encoder, formatNamed } from '../index.js';

const CALL = { tool_call_id: 'c', name: 'refund', arguments: {} };
const ask = (data = {}) => ({ type: 'input.requested', data: { request_id: 'q', kind: 'approval', ...data } });
const answer = (value: unknown) => ({ type: 'input.provided', data: { request_id: 'q', value } });
const done = { type: 'tool.completed', data: CALL };

test.each([
  ['is open', [ask()], 'tool-approval', 'approval-requested'],
  ['is given', [ask(), answer(true)], 'tool-approval', 'output-available'],
  ['expires', [ask(), { type: 'input.expired', data: { request_id: 'q' } }], 'tool-approval', 'output-denied'],
  ['is open at a cancel', [ask(CALL), { type: 'run.cancelled' }], 'tool-refund', 'output-denied'],
  ['is refused for a call', [ask(CALL), answer({ approved: false }), done], 'tool-refund', 'output-denied'],
  ['is an edit of a call', [ask(CALL), answer({ type: 'edit' }), done], 'tool-refund', 'output-available'],
])('an approval that %s is one tool part for useChat', async (_, events, type, state) => {
  const encoder = new Encoder(formatNamed('ai-sdk')!);
  const chunks = events.flatMap((each, at) =>
    encoder.records(new StoredEvent(at + 1, draftFromJson('run', each).text)),
  );
  const stream = convertArrayToReadableStream(JSON.parse(JSON.stringify(chunks)));
  let message;
  for await (message of readUIMessageStream({ stream, terminateOnError: true }));
  expect(message.parts).toMatchObject([{ type, state, approval: { id: 'q' } }]);
});
