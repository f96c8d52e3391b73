import { newRunId, range, runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const MIB = 1024 * 1024;
const NDJSON = { 'content-type': 'application/x-ndjson' };
const END = { type: 'run.completed' };
const result = (id: number, bytes: number) => ({
  type: 'tool.completed',
  data: { tool_call_id: `c${id}`, name: 'search', result: 'x'.repeat(bytes) },
});

let stack: Stack;
const runs = range(1, 3).map(() => newRunId());
beforeAll(async () => {
  stack = await startStack({ apps: ['sse'], env: { NODE_OPTIONS: '--max-old-space-size=256' } });
  for (const run of runs) await stack.api.publish(run, [result(1, 8 * MIB), END]);
});
afterAll(() => stack.stop());

/** Reads all at once, and keeps none of the bodies. */
function readAll(paths: string[]) {
  return Promise.all(
    paths.map(async (path) => {
      const response = await stack.api.fetch(path);
      let bytes = 0;
      for await (const chunk of response.body) bytes += chunk.length;
      return response.status === 200 && bytes > 8 * MIB ? 'whole' : response.status;
    }),
  );
}

describe.each(['the log', 'Postgres'])('an event of 8 MiB in %s', (place) => {
  beforeAll(async () => {
    if (place === 'the log') return;
    await stack.start('persister', { NODE_OPTIONS: '' });
    const stored = () => stack.query('SELECT 1 FROM runfeed.events WHERE sequence = 2');
    await until(async () => (await stored()).length === runs.length, 'the runs to be stored');
  });

  test('all who ask for the same page get it', async () => {
    const answers = await readAll(range(1, 40).map(() => `${runPath(runs[0])}/events`));
    expect(new Set(answers)).toEqual(new Set(['whole']));
  });

  test('those who ask for different things get them, or are told to try again', async () => {
    const routes = ['', '/events', '/events?format=ag-ui', '/events?format=ai-sdk', '/events?limit=5'];
    const answers = await readAll(runs.flatMap((run) => routes.map((route) => runPath(run) + route)));
    expect(answers).toContain('whole');
    expect(answers.filter((answer) => answer !== 'whole' && answer !== 503)).toEqual([]);
    for (const route of routes) expect(await readAll([runPath(runs[1]) + route])).toEqual(['whole']);
  });

  test('every stream gets it', async () => {
    const routes = ['/stream', '/stream', '/stream?format=ag-ui', '/stream?coalesce=50'];
    const answers = await readAll(runs.flatMap((run) => routes.map((route) => runPath(run) + route)));
    expect(new Set(answers)).toEqual(new Set(['whole']));
  });
});

test('a run that is too large to assemble is refused, and can be read in pages', async () => {
  const run = newRunId();
  for (const part of range(0, 11)) {
    const lines = range(1, 100).map((id) => JSON.stringify(result(part * 100 + id, 100_000)));
    await stack.api.publish(run, lines.join('\n'), NDJSON);
  }
  const { status, body } = await stack.api.get(runPath(run));
  expect([status, body.detail]).toEqual([413, expect.stringContaining('/events')]);
  expect((await stack.api.get(`${runPath(run)}/events?after=1190`)).body.data).toHaveLength(10);
});

test('a run of 20,000 tool calls that are all open at once is assembled', async () => {
  const run = newRunId();
  const events = ['tool.started', 'tool.completed'].flatMap((type) =>
    range(1, 20_000).map((id) => JSON.stringify({ ...result(id, 10), type })),
  );
  await stack.api.publish(run, events.join('\n'), NDJSON);
  const { tools } = (await stack.api.get(runPath(run))).body;
  expect(tools.filter(({ status }) => status === 'completed')).toHaveLength(20_000);
});
