// The right answers come from the clients of the AI SDK and of AG-UI.
import { HttpAgent } from '@ag-ui/client';
import { readUIMessageStream } from 'ai7';
import { convertArrayToReadableStream } from 'ai7/test';
import { draftFromJson, StoredEvent } from '#libs/events';
import { AiSdkStream, Encoder, formatNamed } from '../index.js';

const END = { type: 'run.completed' };
const CHECKPOINT = { type: 'checkpoint', data: { name: 'saved' } };
const FAILED = { type: 'run.attempt_failed', data: { attempt: 1, error: { message: 'secret' } } };
const says = (text: string) => ({ type: 'text.delta', data: { text } });
const step = (phase: string) => ({ type: `step.${phase}`, data: { name: 'work' } });
const resumed = (checkpoint_sequence = 0) => ({ type: 'run.resumed', data: { attempt: 2, checkpoint_sequence } });

function written(format: string, events: object[], filter?: object) {
  const encoder = new Encoder(formatNamed(format)!, filter);
  const stored = events.map(
    (event, at) => new StoredEvent(at + 1, draftFromJson('run', JSON.parse(JSON.stringify(event))).text),
  );
  return JSON.parse(JSON.stringify(stored.flatMap((event) => encoder.records(event))));
}

async function pageOf(events: object[], filter?: object) {
  const stream = convertArrayToReadableStream<never>(written('ai-sdk', events, filter));
  let message;
  for await (message of readUIMessageStream({ stream, terminateOnError: true }));
  return message.parts.flatMap((part) => part.text ?? part.state ?? []);
}

function failingStream() {
  const stream = new AiSdkStream({ origin: 'records', describeError: () => ({ message: 'secret' }) });
  return [
    { type: 'start' },
    { type: 'start-step' },
    { type: 'text-start', id: 't' },
    { type: 'text-delta', id: 't', delta: 'Wrong' },
    { type: 'error', errorText: 'Masked.' },
    { type: 'finish-step' },
    { type: 'finish', finishReason: 'error' },
  ].flatMap((chunk) => stream.push(chunk));
}

describe('ai-sdk', () => {
  test.each([[undefined], [{ exclude: ['checkpoint'] }]])(
    'only a step after the checkpoint is reset (%j)',
    async (filter) => {
      const planned = [step('started'), says('Plan. '), step('completed'), CHECKPOINT];
      const again = [says('Right.'), END];
      const inStep = [...planned, step('started'), says('Wrong'), resumed(4), ...again];
      expect(await pageOf(inStep, filter)).toEqual(['Plan. ', 'Right.']);
      expect(await pageOf([...planned, resumed(4), ...again], filter)).toEqual(['Plan. ', 'Right.']);
    },
  );

  test("a failed attempt's error chunk does not reach the page, also from inside a step", async () => {
    for (const first of [failingStream(), [step('started'), ...failingStream(), step('failed')]])
      expect(await pageOf([...first, FAILED, resumed(), says('Right.'), END])).toEqual(['Right.']);
  });

  test('if no attempt follows, the page gets the error that the stream chose for it', () => {
    const chunks = written('ai-sdk', [...failingStream(), FAILED, { type: 'run.failed', data: FAILED.data }]);
    expect(chunks.filter(({ type }) => type === 'error')).toEqual([{ type: 'error', errorText: 'Masked.' }]);
    expect(chunks.at(-1).type).toBe('error');
    expect(JSON.stringify(chunks)).not.toContain('secret');
  });

  test('a call that was approved while the run was suspended shows once', async () => {
    const call = { type: 'tool.started', data: { tool_call_id: 'c', name: 'refund', arguments: {} } };
    const asked = { type: 'input.requested', data: { request_id: 'q', kind: 'approval', tool_call_id: 'c' } };
    const done = { type: 'tool.completed', data: { tool_call_id: 'c', result: 'done' } };
    const suspended = { type: 'run.suspended', data: { attempt: 1 } };
    expect(await pageOf([call, asked, suspended, resumed(), call, done, END])).toEqual(['output-available']);
    expect(await pageOf([call, CHECKPOINT, asked, suspended, resumed(2), done, END])).toEqual(['output-available']);
  });
});

test("ag-ui closes what was open, tells the page, and begins the next attempt's message", async () => {
  const input = { type: 'tool.input.delta', data: { tool_call_id: 'c', name: 'find', text: '{}' } };
  const first = [step('started'), input, CHECKPOINT, says('Wrong'), FAILED];
  const records = written('ag-ui', [...first, resumed(3), step('started'), says('Right.'), step('completed'), END]);
  const body = records.map((record) => `data: ${JSON.stringify(record)}\n\n`).join('');
  const fetch = async () => new Response(body, { headers: { 'content-type': 'text/event-stream' } });
  const agent = new HttpAgent({ url: 'http://127.0.0.1', fetch });
  const told: string[] = [];
  await agent.runAgent({}, { onCustomEvent: ({ event }) => void told.push(event.name) });
  expect(told).toEqual(['checkpoint', 'run.attempt_failed', 'run.resumed']);
  expect(agent.messages.flatMap(({ content }) => content || [])).toEqual(['Wrong', 'Right.']);
});
