import { BufferFullError, connect, FlushTimeoutError } from '#libs/emitter';
import { LIMITS } from '#libs/events';
import { envelopesOf } from '../support/envelopes.js';
import { TestProcess, ROOT } from '../support/processes.js';
import { TcpProxy } from '../support/proxy.js';
import { freePort, until } from '../support/servers.js';
import { API_KEY, startStack } from '../support/stack.js';

let stack;
let runs = 0;
const cleanups = [];
const count = (length) => Array.from({ length }, (_, index) => index);
const stored = async (id) => (await envelopesOf(stack.url, id)).map((line) => JSON.parse(line));
const types = async (id) => (await stored(id)).map(({ type }) => type);

beforeAll(async () => (stack = await startStack({ apps: ['sse'] })));
afterAll(() => stack.stop());
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

describe.each(['http', 'nats'])('over %s', (transport) => {
  const url = () => (transport === 'http' ? stack.url : stack.nats.url);
  let id, errors;
  beforeEach(() => ([id, errors] = [`run-${++runs}`, []]));

  async function open(options = {}) {
    const onError = (error) => errors.push(error.code);
    const feed = await connect({ url: url(), apiKey: API_KEY, onError, ...options });
    cleanups.push(() => feed.close({ timeout: 0 }).catch(() => undefined));
    return feed;
  }

  async function openBehindProxy(options = {}) {
    const proxy = await TcpProxy.start(url());
    cleanups.push(() => proxy.close());
    return { proxy, feed: await open({ url: proxy.url, ...options }) };
  }

  async function expectNumbers(total) {
    const events = await stored(id);
    expect(events.map(({ sequence }) => sequence - 1)).toEqual(count(total + 2));
    expect(events.slice(1, -1).map(({ data }) => Number(data.text))).toEqual(count(total));
  }

  test('a run starts, keeps its labels, and completes with what the agent returns', async () => {
    const feed = await open();
    const result = await feed.run({ id, labels: { user: 7 }, data: { input: 'Hi' } }, async (run) => {
      run.text('Hello', { context: { message_id: 'm1' } });
      await run.flush();
      return { acknowledged: run.lastSequence };
    });
    expect(result).toEqual({ acknowledged: 2 });
    expect(await stored(id)).toMatchObject([
      { type: 'run.started', data: { input: 'Hi' } },
      { type: 'text.delta', data: { text: 'Hello' }, context: { message_id: 'm1' } },
      { type: 'run.completed', data: { output: { acknowledged: 2 } } },
    ]);
    expect(await stack.api.run(id)).toMatchObject({ status: 'completed', labels: { user: '7' } });
  });

  test.each(['.', '..', 'a/b ?#%*>', 'é🙂'])('the run id %p is only text', async (name) => {
    const runId = transport === 'http' ? name : name.repeat(3);
    await (await open()).run({ id: runId, labels: { a: 'b' } }, () => undefined);
    expect((await stored(runId)).map(({ run_id }) => run_id)).toEqual([runId, runId]);
  });

  const cycle = {};
  cycle.self = cycle;

  test.each([
    [Object.assign(new TypeError('no'), { code: 'E_NO' }), { message: 'no', name: 'TypeError', code: 'E_NO' }],
    ['text', { message: 'text' }],
    [undefined, { message: 'undefined' }],
    [{ status: 7 }, { message: '{"status":7}' }],
    [cycle, { message: 'A value was thrown that cannot be described.' }],
    [new Error('x'.repeat(LIMITS.eventBytes)), { message: `${'x'.repeat(8192)}…`, name: 'Error' }],
  ])('a throw fails the run and is rethrown (%#)', async (thrown, error) => {
    await expect((await open()).run({ id }, () => Promise.reject(thrown))).rejects.toBe(thrown);
    expect((await stored(id)).map(({ type, data }) => [type, data])[1]).toEqual(['run.failed', { error }]);
  });

  test('NUL, half an emoji and a split emoji come back exactly', async () => {
    const odd = { 'k\0\ud83d': 'v\0\ude42\u2028' };
    await (
      await open()
    ).run({ id }, async (run) => {
      run.emit('progress', odd);
      run.text('\ud83d');
      await run.flush();
      run.text('\ude42');
    });
    const data = (await stored(id)).map((event) => event.data);
    expect(data.slice(1, 4)).toEqual([odd, { text: '\ud83d' }, { text: '\ude42' }]);
  });

  test('a BigInt keeps its digits, an Error is encoded, and a cycle is refused', async () => {
    await (
      await open()
    ).run({ id }, (run) => {
      expect(() => run.emit('progress', cycle)).toThrow(/cannot be written as JSON.*circular/);
      run.emit('progress', { n: 9007199254740993n, error: new RangeError('far') });
    });
    const lines = await envelopesOf(stack.url, id);
    expect(lines).toHaveLength(3);
    expect(lines[1]).toContain('"data":{"n":9007199254740993,"error":{"name":"RangeError","message":"far"}}');
  });

  test('an event over the limit leaves no hole, and the run still ends', async () => {
    const large = 'x'.repeat(2 * 1024 * 1024);
    const running = (await open()).run({ id }, (run) => {
      run.text(large);
      run.text('x'.repeat(LIMITS.eventBytes));
    });
    await expect(running).rejects.toMatchObject({ code: 'event_too_large' });
    const [, kept, ending] = await stored(id);
    expect(kept.data.text === large).toBe(true);
    expect(ending).toMatchObject({ sequence: 3, type: 'run.failed', data: { error: { code: 'event_too_large' } } });
  });

  test.each([
    ['event_too_large', 'x'.repeat(LIMITS.eventBytes)],
    ['invalid_event', cycle],
  ])('an output that gives %s is left out of a completed run', async (code, output) => {
    expect((await (await open()).run({ id }, () => output)) === output).toBe(true);
    expect((await stored(id))[1]).toMatchObject({ type: 'run.completed', data: { output_error: { code } } });
    expect(errors).toEqual([code]);
  });

  test('attached feeds write to one run, each in its own order', async () => {
    const feeds = await Promise.all(count(3).map(() => open()));
    await (
      await open()
    ).run({ id }, async (run) => {
      await run.flush();
      const write = async (feed, writer) => {
        const handle = feed.attach(id);
        for (const n of count(20)) {
          handle.emit('progress', { writer, n });
          await feed.flush();
        }
      };
      await Promise.all(feeds.map(write));
    });
    const events = await stored(id);
    expect(events).toHaveLength(62);
    for (const writer of count(3)) {
      expect(events.filter(({ data }) => data.writer === writer).map(({ data }) => data.n)).toEqual(count(20));
    }
  });

  test('hundreds of runs in one feed are each stored once through a lost answer, beside one that is refused', async () => {
    const { proxy, feed } = await openBehindProxy();
    await feed.start({ id }).complete();
    const handles = count(600).map((n) => feed.start({ id: `${id}-${n}`, labels: { n } }));
    await feed.flush();
    proxy.dropReplies();
    for (const run of handles) run.text('0');
    feed.attach(id).text('late');
    handles[0].emit('progress', { large: 'x'.repeat(1_000_000) });
    await until(() => proxy.dropped.includes(transport === 'http' ? '"last_sequence"' : '"seq"'));
    for (const run of handles) run.text('1');
    proxy.cut();
    proxy.restore();
    await Promise.all(handles.map((run) => run.complete()));
    expect(handles.map((run) => run.lastSequence)).toEqual([5, ...count(599).map(() => 4)]);
    await expect(feed.flush()).rejects.toMatchObject({ code: 'run_ended' });
    expect(errors).toEqual(['run_ended']);
    id = `${id}-599`;
    await expectNumbers(2);
    expect((await stack.api.run(id)).labels).toEqual({ n: '599' });
  });

  test('a delta is stored like the same event given to emit(), with the time and context of its call', async () => {
    const context = { message_id: 'm1' };
    let from, to;
    await (
      await open()
    ).run({ id, context: { thread_id: 't' } }, (run) => {
      from = Date.now();
      for (const message_id of ['m1', 'm2', 'm2']) {
        context.message_id = message_id;
        run.text('"é\n', { context });
      }
      run.reasoning('');
      to = Date.now();
      for (const message_id of ['m1', 'm2', 'm2'])
        run.emit('text.delta', { text: '"é\n' }, { context: { message_id } });
      run.emit('reasoning.delta', { text: '' });
    });
    const lines = (await envelopesOf(stack.url, id)).map((line) =>
      line.replace(/"(sequence|id|timestamp)":[^,]+/g, '$1'),
    );
    expect(lines.slice(1, 5)).toEqual(lines.slice(5, 9));
    const deltas = (await stored(id)).slice(1, 5);
    expect(new Set(deltas.map((event) => event.id)).size).toBe(4);
    expect(deltas.filter(({ timestamp }) => Date.parse(timestamp) >= from && Date.parse(timestamp) <= to)).toHaveLength(
      4,
    );
  });

  test('the most deeply nested data that emit() takes is stored', async () => {
    const depth = LIMITS.nesting - 2;
    const data = JSON.parse('['.repeat(depth) + ']'.repeat(depth));
    await (await open()).run({ id }, (run) => run.custom('deep', data));
    expect((await stored(id))[1].data).toEqual(data);
  });

  test('a run that somebody else ended keeps that ending, and its agent is told', async () => {
    const feed = await open();
    const running = feed.run({ id }, async (run) => {
      await run.flush();
      await feed.attach(id).fail('stopped');
      run.text('late');
      await until(() => run.signal.aborted);
      run.text('later');
    });
    await expect(running).rejects.toMatchObject({ code: 'run_ended' });
    expect(await types(id)).toEqual(['run.started', 'run.failed']);
    expect(errors).toEqual(['run_ended']);
    await feed.close();
  });

  test('a refusal that nobody waited for rejects close()', async () => {
    const feed = await open();
    await feed.start({ id }).complete();
    feed.attach(id).text('late');
    await until(() => errors.length);
    await expect(feed.close()).rejects.toMatchObject({ code: 'run_ended' });
    expect(() => feed.start()).toThrow('closed');
  });

  test('close() fails a run that is still going', async () => {
    const feed = await open();
    const running = feed.run({ id }, (run) => until(() => run.signal.aborted));
    await feed.close();
    await expect(running).rejects.toMatchObject({ code: 'feed_closed' });
    expect((await stored(id))[1]).toMatchObject({ type: 'run.failed', data: { error: { code: 'feed_closed' } } });
  });

  test('a full buffer refuses events, has room again later, and always takes the ending', async () => {
    const { proxy, feed } = await openBehindProxy({ maxBufferBytes: 10_000 });
    let taken = 0;
    const fill = (run) => {
      for (const limit = taken + 400; taken < limit; taken++) run.text(String(taken));
    };
    const running = feed.run({ id }, async (run) => {
      proxy.hold();
      expect(() => fill(run)).toThrow(BufferFullError);
      let ready = false;
      const room = run.ready().then(() => (ready = true));
      const timedOut = await run.flush({ timeout: 20 }).catch((error) => error);
      expect(timedOut).toBeInstanceOf(FlushTimeoutError);
      expect([timedOut.unacknowledged, ready]).toEqual([taken + 1, false]);
      proxy.restore();
      await room;
      for (; taken < 500; taken++) await run.ready().then(() => run.text(String(taken)));
      fill(run);
    });
    await expect(running).rejects.toBeInstanceOf(BufferFullError);
    await expectNumbers(taken);
  });

  test('a lost acknowledgement doubles nothing, even of the ending', async () => {
    const { proxy, feed } = await openBehindProxy();
    const run = feed.start({ id });
    await run.flush();
    for (const [last, emit] of [
      [3, () => ['0', '1'].forEach((text) => run.text(text))],
      [5, () => (run.text('2'), run.complete())],
    ]) {
      proxy.dropReplies();
      emit();
      await until(() => proxy.dropped.includes(transport === 'http' ? '"last_sequence"' : '"seq"'));
      expect(run.lastSequence).toBeLessThan(last);
      proxy.cut();
      proxy.restore();
      await run.flush();
      expect(run.lastSequence).toBe(last);
    }
    await expectNumbers(3);
  });

  test('killing the server in mid-run loses and doubles nothing', async () => {
    const sse = {
      kill: () => (stack.sse.process.signal('SIGKILL'), stack.sse.process.exited),
      start: stack.sse.restart,
    };
    const server = transport === 'http' ? sse : stack.nats;
    await (
      await open()
    ).run({ id }, async (run) => {
      for (const n of count(10_000)) run.text(String(n));
      await until(() => run.lastSequence > 0);
      await server.kill();
      for (const n of count(100)) run.text(String(10_000 + n));
      await expect(run.flush({ timeout: 100 })).rejects.toBeInstanceOf(FlushTimeoutError);
      await server.start();
    });
    await expectNumbers(10_100);
  });

  function script(source, target = url()) {
    const program = `import { connect } from 'runfeed/emitter'; const feed = await connect(); ${source}`;
    const env = { RUNFEED_URL: target, RUNFEED_API_KEY: API_KEY };
    const child = new TestProcess(process.execPath, ['--input-type=module', '-e', program], { cwd: ROOT, env });
    cleanups.push(() => child.stop());
    return child;
  }

  test('the package loads neither Nest nor pg, and NATS only when it is used', async () => {
    const { code, stdout } = await script(`
      await feed.run('${id}', (run) => run.text('Hi'));
      await feed.close();
      const session = new (await import('node:inspector')).Session();
      session.connect();
      session.on('Debugger.scriptParsed', ({ params }) => console.log(params.url));
      session.post('Debugger.enable');
    `).exited;
    const packages = new Set([...stdout.matchAll(/node_modules\/([^/]+)/g)].map(([, name]) => name));
    expect([code, ...['rxjs', 'nats', '@nestjs', 'pg'].map((name) => packages.has(name))]).toEqual([
      0,
      true,
      transport === 'nats',
      false,
      false,
    ]);
  });

  test('close() with a timeout counts what is unacknowledged and lets the process exit', async () => {
    const proxy = await TcpProxy.start(url());
    const child = script(
      `console.log('connected');
      for await (const _ of process.stdin);
      feed.start().text('Hi');
      await feed.close({ timeout: 200 }).catch((error) => console.log(error.message));`,
      proxy.url,
    );
    await child.waitForOutput(/connected/).finally(() => proxy.close());
    child.stdin.end();
    expect(await child.exited).toMatchObject({ code: 0, stdout: expect.stringContaining('2 events are unack') });
  });

  test('connect() names an unreachable server and a wrong credential', async () => {
    const address = `127.0.0.1:${await freePort()}`;
    await expect(open({ url: `${transport}://${address}` })).rejects.toThrow(address);
    const wrong = { url: url().replace(/\/\/.*@/, '//wrong:wrong@'), apiKey: 'wrong' };
    await expect(open(wrong)).rejects.toMatchObject({ code: 'unauthorized' });
  });
});

test.each(['localhost:4280', 'http://', 'ftp://127.0.0.1', 'nats://'])('connect() refuses the URL %p', async (url) => {
  await expect(connect({ url })).rejects.toMatchObject({ code: 'invalid_request' });
});
