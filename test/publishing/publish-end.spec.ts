// `?end=true`, plain text and warnings, over HTTP and through the command line.
import { request } from 'node:http';
import { delta, newRunId, runPath } from '../support/api.js';
import { runCli, spawnCli } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const NDJSON = { 'content-type': 'application/x-ndjson' };
const TEXT = { 'content-type': 'text/plain' };
const line = (event) => `${JSON.stringify(event)}\n`;

let stack: Stack, env;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse'] });
  env = { RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY };
});
afterAll(() => stack.stop());

async function publish(query, body, headers = {}) {
  const id = newRunId();
  const answer = await stack.api.post(`${runPath(id)}/events?${query}`, body, headers);
  return { id, answer, run: (await stack.api.get(runPath(id))).body };
}

function upload(id, query, headers = {}) {
  const sending = request(`${stack.url}${runPath(id)}/events?${query}`, {
    method: 'POST',
    headers: { authorization: `Bearer ${API_KEY}`, ...headers },
  });
  sending.on('error', () => undefined);
  return sending;
}

const untilRun = (id, field, value) =>
  until(async () => (await stack.api.get(runPath(id))).body[field] === value, `${field} to be ${value}`);

describe('end=true', () => {
  test('completes a native run, and leaves an ending in the body alone', async () => {
    const plain = await publish('end=true', delta('Hi'));
    expect([plain.answer.body.run_status, plain.run.status, plain.run.text]).toEqual(['completed', 'completed', 'Hi']);
    const own = await publish('end=true', [delta('Hi'), { type: 'run.cancelled' }]);
    expect(own.answer.body).toMatchObject({ run_status: 'cancelled', ignored: 0 });
  });

  test('is checked, and does not make a run of an empty or unreadable body', async () => {
    expect((await publish('end=yes', delta('Hi'))).answer.body.detail).toContain('"end" must be true or false');
    expect((await publish('end=false', delta('Hi'))).run.status).toBe('running');
    for (const body of ['', 'hello']) {
      const { answer, run } = await publish('end=true', body, NDJSON);
      expect([answer.status, run.status]).toEqual([400, 404]);
    }
  });

  test('fails the run when the body stops inside a record, or is refused half-way', async () => {
    const cut = await publish('end=true', `${line(delta('Hi'))}{"type":"text.del`, NDJSON);
    expect(cut.answer.body).toMatchObject({ run_status: 'failed', run_error: { code: 'stream_incomplete' } });
    const refused = await publish('end=true', `${line(delta('Hi'))}<html>\n`, NDJSON);
    expect(refused.answer.body).toMatchObject({ status: 400, line: 2, run_status: 'failed' });
    for (const { run } of [cut, refused]) expect(run).toMatchObject({ status: 'failed', text: 'Hi' });
  });

  test('quotes an error page that came in place of a stream', async () => {
    const { run } = await publish('format=openai-chat&end=true', '<html>502 Bad Gateway</html>');
    expect(run).toMatchObject({ status: 'failed', ending: { error: { message: expect.stringContaining('502 Bad') } } });
  });

  test('refuses a native type under "event", and names the field to use', async () => {
    const { answer } = await publish('end=true', { event: 'text.delta', data: { text: 'Hi' } });
    expect(answer.body).toMatchObject({ status: 400, detail: expect.stringContaining('rename "event" to "type"') });
  });

  test('fails the run when the sender disconnects', async () => {
    const id = newRunId();
    const sending = upload(id, 'end=true', NDJSON);
    sending.write(line(delta('Hi')));
    await untilRun(id, 'text', 'Hi');
    sending.destroy();
    await untilRun(id, 'status', 'failed');
  });
});

describe('format=text', () => {
  test.each([
    'Dear reader,\n\n  the tide is high.\n',
    '{"type":"run.failed"}\n',
    'data: [DONE]\r\n\r\n',
    'a\0b\0',
    '\x1fa',
    '🙂',
    ' \n',
    '',
  ])('%j is stored exactly', async (text) => {
    for (const headers of [TEXT, NDJSON])
      expect((await publish('format=text&end=true', text, headers)).run).toMatchObject({ status: 'completed', text });
  });

  test('a character may be split between pieces', async () => {
    const id = newRunId();
    const sending = upload(id, 'format=text&end=true', TEXT);
    const bytes = Buffer.from('a🙂b');
    sending.write(bytes.subarray(0, 3));
    await untilRun(id, 'text', 'a');
    sending.end(bytes.subarray(3));
    await untilRun(id, 'status', 'completed');
    expect((await stack.api.run(id)).text).toBe('a🙂b');
  });

  test('a retry under the same key goes on where the text broke off, though it comes in other pieces', async () => {
    const id = newRunId();
    const headers = { ...NDJSON, 'idempotency-key': 'k' };
    const sending = upload(id, 'format=text&end=true', headers);
    for (const [piece, sofar] of [
      ['One ', 'One '],
      ['🙂 tw', 'One 🙂 tw'],
    ]) {
      sending.write(piece);
      await untilRun(id, 'text', sofar);
    }
    sending.destroy();
    const first = await stack.api.publish(id, 'One 🙂 two.', headers, '?format=text&end=true');
    expect(await stack.api.publish(id, 'One 🙂 two.', headers, '?format=text&end=true')).toEqual(first);
    expect(await stack.api.run(id)).toMatchObject({ status: 'completed', text: 'One 🙂 two.' });
  });

  test('the command sends each piece while its input is open, and a killed one fails the run', async () => {
    const id = newRunId();
    const cli = spawnCli(['publish', id, '--format', 'text', '--end'], env);
    cli.stdin.write('H');
    await untilRun(id, 'text', 'H');
    cli.stdin.write('ello\n');
    await untilRun(id, 'text', 'Hello\n');
    cli.signal('SIGKILL');
    await untilRun(id, 'status', 'failed');
  });
});

test('a near miss is stored and warned about once, also by the command', async () => {
  const events = [{ type: 'text_delta' }, { type: 'text_delta' }, { type: 'text.delta', text: 'Hi' }];
  const { answer } = await publish('', events);
  expect(answer.body).toMatchObject({
    last_sequence: 3,
    warnings: [{ code: 'unknown_type' }, { code: 'misplaced_field' }],
  });
  expect((await publish('', { type: 'billing.charged' })).answer.body).not.toHaveProperty('warnings');
  const { code, stderr } = await runCli(['publish', newRunId()], { env, stdin: events.map(line).join('') });
  expect([code, stderr]).toEqual([0, expect.stringMatching(/^Warning: .*"text\.delta"\?\nWarning: .*"data\.text"/)]);
});
