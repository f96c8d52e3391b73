import { once } from 'node:events';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { newRunId, range, runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const MIB = 1024 * 1024;
const NDJSON = { 'content-type': 'application/x-ndjson' };
const big = (bytes: number) => JSON.stringify({ type: 'tool.completed', data: 'x'.repeat(bytes) });

let stack: Stack;
beforeAll(async () => {
  const env = { NODE_OPTIONS: '--max-old-space-size=160', RUNFEED_CONNECTION_LIMIT: '2' };
  stack = await startStack({ apps: ['sse'], env });
});
afterAll(() => stack.stop());
afterEach(async () => expect(await stack.api.publish(newRunId(), { type: 'alive' })).toMatchObject({ ignored: 0 }));

const post = (body: unknown, headers = {}) => stack.api.post(`${runPath(newRunId())}/events`, body, headers);

/** A request whose body the test writes. */
function upload(headers = {}, run = newRunId(), secret = API_KEY) {
  const sending = request(`${stack.url}${runPath(run)}/events`, {
    method: 'POST',
    headers: { authorization: `Bearer ${secret}`, 'content-type': 'application/json', ...headers },
  });
  sending.on('error', () => undefined).flushHeaders();
  const answer = once(sending, 'response').then(([response]) => json(response).finally(() => sending.destroy()));
  return { sending, answer };
}

describe('per credential', () => {
  test('requests past the rate get 429, and other credentials go on', async () => {
    const { api } = await stack.start('sse', { RUNFEED_RATE_LIMIT: '2' });
    const token = api.as(await stack.api.token({ run_id: 'a' }));
    const answers = await Promise.all(range(1, 30).map(() => token.get('/v1/whoami')));
    const refused = answers.find(({ status }) => status === 429);
    expect(refused.body).toMatchObject({ code: 'rate_limited', retry_after: 1, limit: 2 });
    expect(refused.headers.get('retry-after')).toBe('1');
    expect((await api.get('/v1/whoami')).status).toBe(200);
    await until(async () => (await token.get('/v1/whoami')).status === 200, 'the allowance to return');
  });

  test('streams and streamed uploads past the limit get 429 until one closes', async () => {
    const run = newRunId();
    const api = stack.api.as(await stack.api.token({ run_id: run, scopes: ['read', 'publish'] }));
    const reader = await api.stream(run);
    const { sending, answer } = upload(NDJSON, run, api.secret);
    sending.write('{"type":"a"}\n');
    await reader.waitFor(1);

    const refused = await api.get(`${runPath(run)}/stream`);
    expect([refused.status, refused.headers.get('retry-after'), refused.body.retry_after]).toEqual([429, '5', 5]);
    expect((await api.post(`${runPath(run)}/events`, { type: 'b' }, NDJSON)).status).toBe(429);
    await api.publish(run, { type: 'whole' });

    sending.end();
    await answer;
    const second = await api.stream(run);
    expect(second.response.status).toBe(200);
    await reader.close();
    await until(async () => (await api.post(`${runPath(run)}/events`, { type: 'c' }, NDJSON)).status === 200, 'room');
    await second.close();
  });
});

describe('with a heap of 160 MiB', () => {
  test.each([
    ['millions of tiny events', () => `[${'{"type":"a"},'.repeat(2_000_000)}{"type":"a"}]`, {}],
    ['millions of events, a line each', () => '{"type":"a"}\n'.repeat(2_000_000), {}],
    ['millions of values in one event', () => `{"type":"a","data":[${'{},'.repeat(5_000_000)}{}]}`, NDJSON],
    ['millions of lines in one event', () => `{"type":"a",${'\n'.repeat(30 * MIB)}"data":1}`, NDJSON],
    ['a gzip bomb', () => Buffer.concat(Array(1000).fill(gzipSync(Buffer.alloc(MIB, ' ')))), {}],
    ['a streamed gzip bomb', () => Buffer.concat(Array(1000).fill(gzipSync(Buffer.alloc(MIB, ' ')))), NDJSON],
  ])('a body of %s is refused', async (_, body, headers) => {
    const { sending, answer } = upload(headers);
    sending.end(body());
    expect(await answer).toMatchObject({ status: 413, code: 'request_too_large' });
  });

  test('of many large bodies at once, some are stored and the others told to try again', async () => {
    const body = gzipSync(big(5_000_000));
    const answers = await Promise.all(range(1, 60).map(() => post(body)));
    expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([200, 503]));
    expect(answers.find(({ status }) => status === 503).body).toMatchObject({ code: 'unavailable', retry_after: 1 });
    expect((await post(body)).status).toBe(200);
  });

  test('a streamed body may be far larger than the room for bodies', async () => {
    expect((await post(`${big(100_000)}\n`.repeat(400), NDJSON)).body.last_sequence).toBe(400);
  });
});

describe('with that heap and short timeouts', () => {
  beforeAll(async () => void (stack.sse = await stack.start('sse', { RUNFEED_STALL_TIMEOUT: '2' })));

  test('stalled uploads get 408 and give their room back, and a quiet stream stays', async () => {
    const quiet = upload(NDJSON);
    quiet.sending.write('{"type":"a"}\n');
    const [silent, whole, zipped, streamed] = [upload(), upload(), upload(), upload(NDJSON)];
    whole.sending.write(big(10 * MIB).slice(0, -2));
    zipped.sending.write(gzipSync(big(MIB)).subarray(0, 500));
    streamed.sending.write('{"type":"a"}\n{"type":');
    expect((await post({ type: 'small' })).status).toBe(200);
    for (const { answer } of [silent, whole, zipped]) expect(await answer).toMatchObject({ code: 'request_timeout' });
    expect(await streamed.answer).toMatchObject({ status: 408, accepted: 1 });
    quiet.sending.end('{"type":"b"}\n');
    expect(await quiet.answer).toMatchObject({ last_sequence: 2 });
    await until(async () => (await post(big(10 * MIB))).status === 200, 'the room to be free');
  });

  test('readers that stall for good are dropped, and one with nothing to read is not', async () => {
    const [run, idleRun] = [newRunId(), newRunId()];
    const idle = await stack.api.stream(idleRun);
    const api = stack.api.as(await stack.api.token({ run_id: run }));
    const stall = () => once(request(`${api.url}${runPath(run)}/stream?token=${api.secret}`).end(), 'response');
    const stalled = [await stall(), await stall()].map(([response]) => response.on('error', () => undefined));
    await stack.api.publish(run, `${big(100_000)}\n`.repeat(300) + '{"type":"run.completed"}', NDJSON);
    // They hold both of the token's connections until they are dropped.
    const resume = () => api.get(`${runPath(run)}/stream?after=300`);
    await until(async () => (await resume()).status === 200, 'a stalled reader to be dropped');
    for (const response of stalled) response.destroy();
    await stack.api.publish(idleRun, { type: 'run.completed' });
    expect(await idle.done).toHaveLength(1);
  });
});
