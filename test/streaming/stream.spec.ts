import { EventSource } from 'eventsource';
import fc from 'fast-check';
import { connect as connectTcp } from 'node:net';
import { RunLog } from '#libs/log';
import { delta, newRunId, range, runPath, sequencesOf, textOf } from '../support/api.js';
import { changeStream } from '../support/jetstream.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type AppProcess, type Stack } from '../support/stack.js';

const END = { type: 'run.completed' };

let stack: Stack;
let second: AppProcess;
beforeAll(async () => {
  stack = await startStack({ env: { RUNFEED_HEARTBEAT_INTERVAL: '1' } });
  second = await stack.start('sse');
});
afterAll(() => stack.stop());

async function finishedRun(events: object[]) {
  const run = newRunId();
  await stack.api.publish(run, [...events, END]);
  return run;
}

const readAll = async (run: string, query = '', headers = {}) => (await stack.api.stream(run, query, headers)).done;

test('waits for a run that has not begun, and closes after its ending', async () => {
  const run = newRunId();
  const reader = await second.api.stream(run);
  expect(Object.fromEntries(reader.response.headers)).toMatchObject({
    'content-type': 'text/event-stream; charset=utf-8',
    'x-accel-buffering': 'no',
    'access-control-allow-origin': '*',
  });
  await stack.api.publish(run, [delta('a'), END]);
  expect(await reader.done).toEqual(await stack.api.history(run));
  expect(reader.frames.map(({ id, event }) => [id, event])).toEqual([
    ['1', undefined],
    ['2', undefined],
  ]);
});

test('a check that needs the log still fails with a real status', async () => {
  const run = await finishedRun([delta('a')]);
  const refusal = async (path: string) => (await stack.api.get(path)).body;
  expect(await refusal(`${runPath(run)}/stream?after=3`)).toMatchObject({
    status: 409,
    code: 'cursor_ahead',
    run_last_sequence: 2,
  });
  expect(await refusal(`${runPath('unknown')}/stream?after=1`)).toMatchObject({ status: 409, code: 'cursor_ahead' });
  expect(await refusal(`${runPath(run)}/stream?after=-1`)).toMatchObject({ status: 400, code: 'invalid_request' });
  expect((await stack.api.as('wrong').get(`${runPath(run)}/stream`)).status).toBe(401);
});

test('a heartbeat does not move the cursor, and 0 means the start', async () => {
  const run = newRunId();
  await stack.api.publish(
    run,
    range(1, 42).map((n) => delta(`${n}`)),
  );
  const reader = await stack.api.stream(run, 'after=40');
  await until(() => reader.raw.endsWith(': keepalive\n\n'));
  await reader.close();
  expect(reader.raw.match(/^id:.*/gm)).toEqual(['id: 41', 'id: 42']);
  await stack.api.publish(run, END);
  expect(sequencesOf(await readAll(run, 'after=40', { 'last-event-id': '42' }))).toEqual([43]);
  expect(sequencesOf(await readAll(run, 'after=40', { 'last-event-id': '0' }))).toEqual(range(1, 43));
});

test.each([2, 9, 10])('resumes after %i among events of one millisecond', async (after) => {
  const timestamp = '2026-01-15T10:30:05.120Z';
  const run = await finishedRun(range(1, 12).map((n) => delta(`${n} `, { timestamp })));
  expect(textOf(await readAll(run, `after=${after}`))).toBe(`${range(after + 1, 12).join(' ')} `);
});

test('filters by type, and always lets the start and the ending through', async () => {
  const types = ['run.started', 'text.delta', 'tool.started', 'tool.failed', 'toolbox', 'progress'];
  const run = await finishedRun(types.map((type) => ({ type })));
  for (const [query, expected] of Object.entries({
    'types=tool.*': [1, 3, 4, 7],
    'types=progress,toolbox&types=text.delta': [1, 2, 5, 6, 7],
    'types=tool.*&exclude=tool.failed': [1, 3, 7],
    'exclude=*.delta,run.*': [1, 3, 4, 5, 6, 7],
  })) {
    expect([query, sequencesOf(await readAll(run, query))]).toEqual([query, expected]);
    expect([query, sequencesOf(await stack.api.history(run, `limit=2&${query}`))]).toEqual([query, expected]);
  }
});

test('a page that never closes its EventSource reconnects once, and is answered 204', async () => {
  const run = await finishedRun([delta('a')]);
  const statuses: number[] = [];
  const source = new EventSource(`${stack.url}${runPath(run)}/stream?token=${await stack.api.token({ run_id: run })}`, {
    fetch: async (url, init) => {
      const response = await fetch(url, init);
      statuses.push(response.status);
      return response;
    },
  });
  await until(() => source.readyState === EventSource.CLOSED);
  expect(statuses).toEqual([200, 204]);
});

test('what comes out is what went in: live, from history and from Postgres', async () => {
  const values = [
    '{"text":"a\\u2028b\\u2029c\\u0085d\\r\\n\\nid: 99\\ndata: {}\\n\\n"}',
    '{"text":"nul \\u0000 and half \\ud83d"}',
    '{"text":"\\ude00 the other half"}',
    '{"\\u0000":1,"\\udc00":2,"__proto__":{"a":1},"\\\\u0000":3}',
    '{"n":[9007199254740993,-9007199254740993,1.0,1e400,1e999999,0.1000000000000000055511,-0]}',
  ];
  const run = newRunId();
  const reader = await second.api.stream(run);
  const events = values.flatMap((data) => ['note', 'text.delta'].map((type) => `{"type":"${type}","data":${data}}`));
  await stack.api.publish(run, `[${events.join().replace('\\u2028', '\u2028')},${JSON.stringify(END)}]`);
  await reader.done;
  const expected = [...values.flatMap((data) => [data, data]), '{}'];
  const dataOf = (json: string) => json.slice(json.indexOf('"data":') + 7, -1);
  expect(reader.frames.map(({ data }) => dataOf(data))).toEqual(expected);
  expect(reader.raw).not.toMatch(/[\r\u0085\u2028\u2029]/);
  const history = await stack.api.get(`${runPath(run)}/events?coalesce=0`);
  expect(history.text).toBe(`{"data":[${reader.frames.map(({ data }) => data).join()}],"next_after":null}`);
  expect((await stack.api.run(run)).text).toContain('nul \0 and half 😀 the other half');

  const sql =
    "SELECT envelope, data -> 'n' ->> 0 AS n FROM runfeed.events WHERE run_id = $1 AND type = 'note' ORDER BY sequence";
  const rows = await until(() => stack.query(sql, [run]).then((found) => found.length > 0 && found));
  expect(rows.map(({ envelope }) => dataOf(envelope))).toEqual(values);
  expect(rows.at(-1).n).toBe('9007199254740993');
});

test('a reader cut off at random points and resumed on another instance gets every event once', async () => {
  const batches = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1, maxLength: 25, size: 'max' });
  const cuts = fc.array(fc.integer({ min: 0, max: 12_000 }), { minLength: 1, maxLength: 10 });
  const property = fc.asyncProperty(batches, cuts, async (sizes, cutPoints) => {
    const run = newRunId();
    const instance = (turn: number) => (turn % 2 ? second.api : stack.api);
    const writing = (async () => {
      for (const [turn, size] of sizes.entries())
        await instance(turn).publish(
          run,
          range(1, size).map((n) => delta(`${n}`)),
        );
      await stack.api.publish(run, END);
    })();
    const seen: number[] = [];
    for (const [turn, characters] of [...cutPoints, Infinity].entries()) {
      const response = await instance(turn).fetch(`${runPath(run)}/stream`, {
        headers: { 'last-event-id': `${seen.at(-1) ?? 0}` },
      });
      let text = '';
      for await (const chunk of response.body ?? []) if ((text += Buffer.from(chunk)).length >= characters) break;
      for (const [, id] of text.slice(0, characters).matchAll(/^id: (\d+)\ndata: .*\n\n/gm)) seen.push(Number(id));
    }
    await writing;
    expect(seen).toEqual(range(1, sizes.reduce((a, b) => a + b) + 1));
  });
  await fc.assert(property, { seed: 20260115, numRuns: 30 });
});

test('a reader that stops reading holds nobody up, and then catches up', async () => {
  const run = newRunId();
  const stalled = connectTcp(Number(new URL(stack.url).port), '127.0.0.1').pause();
  stalled.write(`GET ${runPath(run)}/stream HTTP/1.0\r\nauthorization: Bearer ${API_KEY}\r\n\r\n`);
  const healthy = await stack.api.stream(run);
  for (let batch = 0; batch < 30; batch++)
    await stack.api.publish(run, Array(10).fill({ type: 'blob', data: 'x'.repeat(60_000) }));
  await stack.api.publish(run, END);
  expect(sequencesOf(await healthy.done)).toEqual(range(1, 301));
  const received = Buffer.concat(await stalled.toArray()).toString();
  expect([...received.matchAll(/^id: (\d+)$/gm)].map(([, id]) => Number(id))).toEqual(range(1, 301));
});

test('the number of consumers does not follow the number of viewers', async () => {
  const log = await RunLog.connect({ url: stack.nats.url });
  const runs = range(1, 10).map(newRunId);
  await until(async () => (await log.status())[0].consumers === 1, "the persister's consumer");
  const readers = await Promise.all([...runs, ...runs].map((run) => stack.api.stream(run)));
  for (const run of runs) await stack.api.publish(run, delta('a'));
  for (const reader of readers) await reader.waitFor(1);
  expect((await log.status())[0].consumers).toBe(1);
  await Promise.all([log.close(), ...readers.map((reader) => reader.close())]);
});

test('SIGTERM ends streams but not runs, and an EventSource resumes by itself', async () => {
  const run = newRunId();
  const seen: number[] = [];
  const source = new EventSource(`${second.url}${runPath(run)}/stream?token=${await stack.api.token({ run_id: run })}`);
  source.onmessage = ({ data }) => seen.push(JSON.parse(data).sequence);
  await stack.api.publish(run, delta('a'));
  await until(() => seen.length === 1);
  expect(await second.process.stop()).toMatchObject({ code: 0 });
  expect((await stack.api.run(run)).status).toBe('running');
  await stack.api.publish(run, [delta('b'), END]);
  await second.restart();
  await until(() => source.readyState === EventSource.CLOSED);
  expect(seen).toEqual([1, 2, 3]);
});

test('with the broker away a stream opens and waits, the app is not ready, and all goes on afterwards', async () => {
  const run = newRunId();
  await stack.api.publish(run, delta('a'));
  const early = await stack.api.stream(run);
  await early.waitFor(1);
  await stack.nats.kill();
  await until(async () => (await second.api.get('/readyz')).status === 503);
  expect((await second.api.get('/healthz')).status).toBe(200);
  const late = await second.api.stream(run, 'after=1');
  expect(late.response.status).toBe(200);
  await stack.nats.start();
  await until(async () => (await stack.api.get('/readyz')).status === 200);
  await stack.api.publish(run, END);
  expect([sequencesOf(await early.done), sequencesOf(await late.done)]).toEqual([[1, 2], [2]]);
});

test('when live notices are lost, readers still get the whole run and the stream closes', async () => {
  const run = newRunId();
  const reader = await stack.api.stream(run);
  const withoutNotices = async (events: object) => {
    await changeStream(stack.nats.url, { republish: { src: 'runfeed.events.>', dest: 'nowhere.>' } });
    await stack.api.publish(run, events);
    await changeStream(stack.nats.url, { republish: { src: 'runfeed.events.>', dest: 'runfeed.live.>' } });
  };
  await withoutNotices(delta('a'));
  await stack.api.publish(run, delta('b'));
  await reader.waitFor(2);
  await withoutNotices(END);
  expect(sequencesOf(await reader.done)).toEqual([1, 2, 3]);
  expect(sequencesOf(await readAll(run))).toEqual([1, 2, 3]);
});
