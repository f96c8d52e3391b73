import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import ts from 'typescript';
import { connect } from '#libs/emitter';
import { ROOT, TestProcess } from '../support/processes.js';

// A gateway in front of the API, to give the answers that the API itself does not.
let gateway, url, answers, requests;

beforeEach(async () => {
  [answers, requests] = [[], []];
  gateway = createServer(async (request, response) => {
    if (request.method === 'GET' || request.url === '/v1/keepalive') return response.end('{}');
    const [{ run_id, events, idempotency_key: key, offset }] = await json(request);
    requests.push({ types: events.map(({ type }) => type), key, offset });
    const [status, headers] = answers.shift() ?? [200];
    response
      .writeHead(status, headers)
      .end(status === 200 ? JSON.stringify({ runs: { [run_id]: { last_sequence: 1, ignored: 0 } } }) : '<html>');
  });
  await once(gateway.listen(0, '127.0.0.1'), 'listening');
  url = `http://127.0.0.1:${gateway.address().port}`;
});
afterEach(() => new Promise((resolve) => gateway.close(resolve)));

test('a 502 and a 429 are retried unchanged, with the wait that was asked for', async () => {
  answers.push([502], [429, { 'retry-after': '1' }]);
  const retries = [];
  const feed = await connect({ url, onRetry: ({ code, details }) => retries.push([code, details.retry_after]) });
  await feed.run((run) => run.text('Hi'));
  await feed.close();
  expect(retries).toEqual([
    ['unavailable', undefined],
    ['rate_limited', 1],
  ]);
  expect(requests.slice(1, 3)).toEqual([requests[0], requests[0]]);
});

test('after a refused batch nothing is sent but a failure, even if onError throws', async () => {
  answers.push([200], [413]);
  const feed = await connect({ url, onError: () => Promise.reject(new Error('A faulty listener, on purpose')) });
  const running = feed.run(async (run) => {
    await run.flush();
    run.text('x'.repeat(600_000));
    run.emit('progress');
  });
  await expect(running).rejects.toMatchObject({ code: 'request_too_large' });
  await feed.close();
  expect(requests.map(({ types }) => types)).toEqual([['run.started'], ['text.delta'], ['run.failed']]);
});

test('pending events keep a process alive that never flushes', async () => {
  answers.push([503], [503]);
  const program = `import { connect } from 'runfeed/emitter'; (await connect('${url}')).attach('a').text('Hi');`;
  const { code } = await new TestProcess(process.execPath, ['--input-type=module', '-e', program], { cwd: ROOT })
    .exited;
  expect([code, requests.length]).toEqual([0, 3]);
});

test("the package's types compile by themselves, with no other package's", () => {
  const options = { strict: true, module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2022, types: [] };
  const program = ts.createProgram([join(ROOT, 'dist/libs/emitter/src/index.d.ts')], {
    ...options,
    skipDefaultLibCheck: true,
  });
  expect(ts.getPreEmitDiagnostics(program).map(({ messageText }) => messageText)).toEqual([]);
  const files = program.getSourceFiles().map(({ fileName }) => fileName);
  expect(files.filter((name) => /node_modules[^/]*\/(?!typescript\/)/.test(name))).toEqual([]);
});
