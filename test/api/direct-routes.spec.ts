import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { delta, newRunId, range, sequencesOf } from '../support/api.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const END = { type: 'run.completed' };
const ORIGIN = 'https://app.example';
let stack: Stack;
beforeAll(async () => void (stack = await startStack({ apps: ['sse'], env: { RUNFEED_CORS_ORIGINS: ORIGIN } })));
afterAll(() => stack.stop());

function exchange(requests: string) {
  const socket = connect(Number(new URL(stack.url).port), '127.0.0.1');
  socket.write(requests);
  return text(socket);
}

const get = (run: string, version: string, more = '') =>
  `GET /v1/runs/${run}/stream HTTP/${version}\r\nhost: x\r\nauthorization: Bearer ${API_KEY}\r\n${more}\r\n`;

// A trailing slash sends a request through Express and Nest.
test.each([
  ['a repeated event', 'POST', 'same/events', '', API_KEY, { id: 'once', type: 'a' }, 200],
  ['a bad event', 'POST', 'bad/events', '', API_KEY, {}, 400],
  ['a bad format', 'POST', 'bad/events', '?format=nope', API_KEY, END, 400],
  ['a wrong key', 'POST', 'bad/events', '', 'wrong', END, 401],
  ['a bad run id', 'POST', '%0a/events', '', API_KEY, END, 400],
  ['broken percent-encoding', 'GET', '%zz/stream', '', API_KEY, undefined, 400],
  ['no credential', 'GET', 'bad/stream', '', undefined, undefined, 401],
  ['a bad cursor', 'GET', 'bad/stream', '?after=x', API_KEY, undefined, 400],
])('%s is answered alike by both ways in', async (_, method, path, query, key, event, status) => {
  const ask = async (slash: string) => {
    const answer = await stack.api
      .as(key)
      .request(method, `/v1/runs/${path}${slash}${query}`, event, { origin: ORIGIN });
    const { date, 'content-length': length, ...headers } = Object.fromEntries(answer.headers);
    return { status: answer.status, headers, body: { ...answer.body, detail: undefined } };
  };
  const direct = await ask('');
  expect(direct).toMatchObject({ status, headers: { 'access-control-allow-origin': ORIGIN } });
  expect(await ask('/')).toEqual(direct);
});

test('streams are framed rightly over HTTP/1.0, and one after another on one connection', async () => {
  const run = newRunId();
  await stack.api.publish(run, [delta('é😀'), END]);
  const { raw } = await stack.api.stream(run).then(async (reader) => (await reader.done, reader));
  expect((await exchange(get(run, '1.0'))).split('\r\n\r\n')[1]).toBe(raw);

  const answers = (await exchange(get(run, '1.1') + get(run, '1.1', 'connection: close\r\n'))).split('HTTP/1.1 200');
  const unchunked = answers.slice(1).map((answer) => {
    const lines = answer.slice(answer.indexOf('\r\n\r\n') + 4).split('\r\n');
    const chunks = lines.filter((_, index) => index % 2 === 1);
    chunks.forEach((chunk, index) => expect(parseInt(lines[index * 2], 16)).toBe(Buffer.byteLength(chunk)));
    return chunks.join('');
  });
  expect(unchunked).toEqual([raw, raw]);
});

test('a crowd of readers, some filtered, each get all of theirs', async () => {
  const run = newRunId();
  const readers = await Promise.all(range(1, 120).map((n) => stack.api.stream(run, n % 3 ? '' : 'types=note')));
  for (const n of range(1, 40)) await stack.api.publish(run, n % 2 ? delta('é') : { type: 'note' });
  await stack.api.publish(run, END);
  for (const [index, reader] of readers.entries()) {
    const wanted = range(1, 41).filter((n) => (index + 1) % 3 || n % 2 === 0 || n === 41);
    expect(sequencesOf(await reader.done)).toEqual(wanted);
  }
});
