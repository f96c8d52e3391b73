import { delta, newRunId, range, runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const END = { type: 'run.completed' };
const BARE_KEY = { authorization: API_KEY };

const turn = (number, tool, answer) =>
  [
    ['turn.started', {}],
    ['tool.started', { tool_call: { id: `call_${number}`, name: tool, arguments: {} } }],
    ['tool.completed', { tool_call_id: `call_${number}`, tool_name: tool, success: true, result: [] }],
    ['output.message.delta', { delta: answer, accumulated: answer }],
    ['turn.completed', {}],
  ].map(([type, data]) => ({ type, data, context: { turn_id: `t${number}`, trace_id: `trace${number}` } }));
const RECORDS = [...turn(1, 'clock', 'It is noon.'), ...turn(2, 'tides', 'High Water at six.')].map((record, at) => ({
  ...record,
  id: `e${at + 1}`,
  ts: `2026-03-01T12:00:${10 + at}.000Z`,
  session_id: 's',
  sequence: at + 1,
  ...(at === 2 && { tags: ['slow'], context: { ...record.context, exec_id: 'x1' } }),
}));

let stack: Stack;
let session: string;
let native: string;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse'] });
  [session, native] = [newRunId(), newRunId()];
  await stack.api.publish(session, RECORDS, {}, '?format=everruns');
  await stack.api.publish(native, [
    { type: 'run.started' },
    delta('Hel'),
    { type: 'tool.started', data: { tool_call_id: 'c', name: 'clock', arguments: { zone: 'UTC' } } },
    { type: 'tool.completed', data: { tool_call_id: 'c', name: 'clock', result: 'noon' } },
    delta('lo'),
    END,
  ]);
});
afterAll(() => stack.stop());

const list = (query, run = session) => stack.api.get(`/v1/sessions/${run}/events?${query}`, BARE_KEY);
const sequences = ({ body }) => body.data.map(({ sequence }) => sequence);

describe('the history of a session', () => {
  test.each([
    ['', range(1, 10)],
    ['since_id=e8', [9, 10]],
    ['since_id=e2&after_sequence=8', [9, 10]],
    ['after_sequence=2&limit=2', [3, 4]],
    ['after_sequence=2&before_sequence=5', [3, 4]],
    ['before_sequence=0', []],
    ['before_sequence=6&limit=2', [4, 5]],
    ['order_desc=true', range(1, 10).reverse()],
    ['order_desc=true&limit=2&turn_id=t1', [5, 4]],
    ['around=e5&window=1', [4, 5, 6]],
    ['around=e5&window=0', [5]],
    ['around=e5&window=1&types=tool.*', [3, 7]],
    ['trace_id=trace2', range(6, 10)],
    ['exec_id=x1', [3]],
    ['tags=fast&tags=slow', [3]],
    ['tool_name=tides', [7, 8]],
    ['q=water+high', [9]],
    ['from_ts=2026-03-01T13:00:12%2B01:00&to_ts=2026-03-01T12:00:13Z', [3, 4]],
  ])('with "%s" is the same by either route', async (query, expected) => {
    expect(sequences(await list(query))).toEqual(expected);
    expect(sequences(await stack.api.get(`${runPath(session)}/events?format=everruns&${query}`))).toEqual(expected);
  });

  test('gives the newest for a limit alone, and says where the page before ends', async () => {
    expect((await list('limit=2')).body).toMatchObject({ data: [{ id: 'e9' }, { id: 'e10' }], next_before: 9 });
  });

  test('is whole without a limit, since the SDK does not page', async () => {
    const run = newRunId();
    for (const first of [1, 601])
      await stack.api.publish(
        run,
        range(first, first + 599).map(() => delta('a')),
      );
    expect((await list('types=output.message.delta', run)).body.data).toHaveLength(1 + 1200);
  });

  test('is closed to a token for another run', async () => {
    const other = stack.api.as(await stack.api.token({ run_id: native }));
    for (const route of ['events', 'sse'])
      expect((await other.get(`/v1/sessions/${session}/${route}`)).status).toBe(403);
  });
});

test("a session's stream resumes and filters", async () => {
  const reader = await stack.api.open(`/v1/sessions/${session}/sse?since_id=e7&turn_id=t2&exclude=output.*`, BARE_KEY);
  expect(await reader.waitFor(3)).toMatchObject([{ status: 'connected' }, { id: 'e8' }, { id: 'e10' }]);
  await reader.close();
});

test.each([
  ['sessions/ID/events?colour=red', 'colour'],
  ['sessions/ID/events?format=ag-ui', 'format'],
  ['sessions/ID/events?window=2', 'window'],
  ['sessions/ID/events?around=e2&limit=1', 'around'],
  ['sessions/ID/events?order_desc=maybe', 'order_desc'],
  ['sessions/ID/events?to_ts=soon', 'to_ts'],
  ['sessions/ID/sse?before_sequence=3', 'before_sequence'],
  ['runs/ID/stream?format=everruns&order_desc=true', 'order_desc'],
  ['runs/ID/stream?format=everruns&from_sequence=2', 'from_sequence'],
  ['runs/ID/events?turn_id=t1', 'turn_id'],
  ['runs/ID/stream?heartbeat_interval=301', 'heartbeat_interval'],
])('%s is refused by name', async (path, name) => {
  const { status, body } = await stack.api.get(`/v1/${path.replace('ID', session)}`);
  expect([status, body.detail]).toEqual([400, expect.stringContaining(name)]);
});

describe.each([
  ['everruns', 'output.message.delta', ({ type }) => type],
  ['dockrion', 'token', ({ type }) => type],
  ['powabase', 'content_delta', ({ event }) => event],
  ['agenticstar', 'tool_result', ({ event_type }) => event_type],
  ['agentflow', 'tool_execution.start', ({ event, event_type }) => `${event}.${event_type}`],
  ['ai-sdk', 'text-delta', ({ type }) => type],
  ['ai-sdk', 'tool-input-available', ({ type }) => type],
  ['ag-ui', 'TEXT_MESSAGE_CONTENT', ({ type }) => type],
  ['ag-ui', 'TOOL_CALL_ARGS', ({ type }) => type],
])("%s's name %s", (format, name, nameOf) => {
  const read = async (filter) => {
    const names = (await stack.api.history(native, `format=${format}&${filter}`)).map(nameOf);
    const streamed = await (await stack.api.stream(native, `format=${format}&${filter}`)).done;
    expect(streamed.map(nameOf).filter(Boolean)).toEqual(names);
    return names;
  };

  test('leaves out just those records', async () => {
    expect(await read(`exclude=${name}`)).toEqual((await read('')).filter((other) => other !== name));
  });

  test('chooses those records', async () => {
    const [all, chosen] = [await read(''), await read(`types=${name}`)];
    expect(chosen).toContain(name);
    expect(chosen.filter((other) => other === name)).toEqual(all.filter((other) => other === name));
    if (format !== 'dockrion') expect(chosen.length).toBeLessThan(all.length);
  });
});

test.each([
  ['turn.completed', {}, 'completed', {}],
  [
    'turn.failed',
    { error: 'No credit', error_code: 'billing' },
    'failed',
    { error: { message: 'No credit', code: 'billing' } },
  ],
  ['turn.cancelled', { reason: 'enough' }, 'cancelled', { reason: 'enough' }],
  ['turn.sealed', { reason: 'no_progress' }, 'failed', { error: { code: 'turn_sealed' } }],
  ['turn.started', {}, 'failed', { error: { code: 'stream_incomplete' } }],
])('end=true after %s', async (type, data, status, ending) => {
  const run = newRunId();
  const records = [...RECORDS.slice(0, 5), { ...RECORDS[5], type, data }];
  await stack.api.publish(run, records, {}, '?format=everruns&end=true');
  expect(await stack.api.run(run)).toMatchObject({ status, ending, text: 'It is noon.' });
  const added = (await list('after_sequence=6', run)).body.data.map((record) => record.type);
  expect(added).toEqual([...(type === 'turn.started' ? ['turn.failed'] : []), 'session.idled']);
});

test("heartbeats come at the run's interval or the reader's, until dockrion's timeout", async () => {
  const { run_id, options } = (await stack.api.post('/v1/runs', { heartbeat_interval: 1 })).body;
  expect(options).toEqual({ heartbeat_interval: 1 });
  const readers = [
    await stack.api.stream(run_id, 'format=dockrion'),
    await stack.api.stream(newRunId(), 'format=dockrion&heartbeat_interval=1'),
    await stack.api.stream(run_id, 'format=dockrion&heartbeat_interval=200&timeout=2'),
  ];
  expect(readers.map(({ response }) => response.headers.get('runfeed-heartbeat-interval'))).toEqual(['1', '1', '200']);
  await until(() => readers[2].closed && readers.every(({ frames }) => frames.length > 0));
  expect(readers.map(({ frames }) => frames[0].event)).toEqual(['heartbeat', 'heartbeat', 'timeout']);
  await Promise.all(readers.map((reader) => reader.close()));
  expect((await stack.api.post('/v1/runs', { heartbeat_interval: 301 })).body.detail).toMatch(/from 1 to 300/);
});
