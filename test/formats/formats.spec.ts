import { EventSource } from 'eventsource';
import { delta, newRunId, runPath } from '../support/api.js';
import { ANSWER, FOREIGN_RUNS } from '../support/foreign-runs.js';
import { runCli } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const END = { type: 'run.completed' };
const SSE = { 'content-type': 'text/event-stream' };

let stack: Stack;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse'], env: { RUNFEED_HEARTBEAT_INTERVAL: '1' } });
});
afterAll(() => stack.stop());

const asSse = (records) => records.map((record) => `data: ${JSON.stringify(record)}\n\n: keepalive\n\n`).join('');
const inRun = (records, run) => JSON.parse(JSON.stringify(records).replaceAll('"run"', `"${run}"`));
const readAll = async (run, query, headers?) => (await stack.api.stream(run, query, headers)).done;

async function nativeRun(events) {
  const run = newRunId();
  await stack.api.publish(run, events);
  return run;
}

test.each(FOREIGN_RUNS)(
  '$format goes in as SSE, comes back, and resumes from any frame',
  async ({ format, records }) => {
    const run = newRunId();
    await stack.api.publish(run, asSse(records), SSE, `?format=${format}`);
    expect((await stack.api.run(run)).text).toBe(ANSWER);
    expect(await stack.api.history(run, `format=${format}&limit=7`)).toEqual(inRun(records, run));
    if (format === 'everruns') await stack.api.publish(run, END);

    const opening = format === 'everruns' ? 1 : 0;
    const all = (await readAll(run, `format=${format}`)).slice(opening);
    expect(all.slice(0, records.length)).toEqual(inRun(records, run));
    for (let after = 1; after < all.length; after++) {
      const rest = await readAll(run, `format=${format}`, { 'last-event-id': String(after) });
      expect(rest.slice(opening)).toEqual(all.slice(after));
    }
    const status = async (after) =>
      (await stack.api.get(`${runPath(run)}/stream?format=${format}&after=${after}`)).status;
    expect([await status(all.length), await status(all.length + 1)]).toEqual([204, 409]);
  },
);

test('an EventSource reads dockrion live, with its heartbeat, from a sequence that is included', async () => {
  const run = await nativeRun([delta('a'), delta('b')]);
  const token = await stack.api.token({ run_id: run });
  const source = new EventSource(`${stack.url}${runPath(run)}/stream?format=dockrion&from_sequence=2&token=${token}`);
  const seen = [];
  for (const name of ['token', 'heartbeat', 'complete'])
    source.addEventListener(name, ({ data }) => seen.push(JSON.parse(data)));
  await until(() => seen.length > 1);
  await stack.api.publish(run, [{ type: 'message.completed', data: { text: 'ab' } }, END]);
  await until(() => source.readyState === EventSource.CLOSED);
  expect(seen[1]).toMatchObject({ type: 'heartbeat', run_id: run, sequence: 2 });
  expect(seen.filter(({ type }) => type !== 'heartbeat')).toMatchObject([{ content: 'b' }, { type: 'complete' }]);
});

test('every everruns id is a cursor, also of a delta or of a record that was only implied', async () => {
  const run = await nativeRun([{ type: 'run.started' }, delta('Hel'), delta('lo'), END]);
  const [connected, ...all] = await readAll(run, 'format=everruns');
  expect(connected).toEqual({ status: 'connected' });
  expect(all.map(({ type }) => type).join(' ')).toBe(
    'session.started turn.started output.message.delta output.message.delta output.message.completed turn.completed session.idled',
  );
  for (const [at, { id }] of all.entries()) {
    expect((await readAll(run, `format=everruns&since_id=${id}`)).slice(1)).toEqual(all.slice(at + 1));
  }
  expect((await readAll(run, 'format=everruns&after_sequence=2'))[1].data).toEqual({
    delta: 'lo',
    accumulated: ANSWER,
  });
  expect((await stack.api.get(`${runPath(run)}/stream?format=everruns&since_id=other`)).status).toBe(409);
});

test('an everruns publish makes a session', async () => {
  const run = await nativeRun(FOREIGN_RUNS[1].records);
  expect(JSON.stringify(await stack.api.run(run))).toMatch(/"status":"running".*"session":true/);
});

test('a line parser gets the powabase answer, though its deltas are filtered out or joined', async () => {
  const run = await nativeRun([delta('Hel'), delta('lo'), END]);
  const lines = async (query) => {
    const { text } = await stack.api.get(`${runPath(run)}/stream?format=powabase&${query}`);
    return text.split('\n').flatMap((line) => (line.startsWith('data: ') ? [JSON.parse(line.slice(6))] : []));
  };
  const ending = ['chunk', 'complete'].map((event) => ({ event, content: ANSWER }));
  expect(await lines('exclude=text.delta')).toMatchObject(ending);
  expect(await lines('coalesce=50')).toMatchObject([{ event: 'content_delta', delta: ANSWER }, ...ending]);
});

test("agentflow's second end is ignored, also in a request of its own", async () => {
  const end = { event: 'graph_execution', event_type: 'end' };
  const answering = { ...end, content: ANSWER };
  const run = await nativeRun([answering, end]);
  expect(await stack.api.publish(run, end)).toMatchObject({ ignored: 1 });
  expect(await stack.api.publish(run, answering)).toMatchObject({ ignored: 2 });
  expect((await stack.api.run(run)).text).toBe(ANSWER);
});

test('an unknown or uncertain format is refused by name', async () => {
  const path = runPath(newRunId());
  expect((await stack.api.get(`${path}/stream?format=xml`)).text).toContain('agenticstar');
  const { status, body } = await stack.api.post(`${path}/events`, { type: 'error', error: 'why' });
  expect([status, body.formats]).toEqual([400, ['dockrion', 'powabase', 'native']]);
});

test('the command line takes one format with no run id, and prints another', async () => {
  const env = { RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY };
  const stdin = asSse([
    { event: 'content_delta', delta: ANSWER },
    { event: 'error', message: 'why' },
  ]);
  const published = await runCli(['publish', '--format', 'powabase', '--json'], { env, stdin });
  const { stdout, code } = await runCli(['tail', JSON.parse(published.stdout).run_id, '--format', 'agenticstar'], {
    env,
  });
  expect(code).toBe(0);
  const native = await runCli(['tail', JSON.parse(published.stdout).run_id, '--json'], { env });
  expect(native.stdout.match(/(?<="type":")\w+\.\w+/g)).toEqual(['text.delta', 'run.failed']);
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { event_type: 'final_result', message: ANSWER },
    { event_type: 'completion_failure', message: 'why' },
  ]);
});
