import { connect, consoleHandler, currentRun, memoryHandler, type Feed, type MemoryHandler } from '../index.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- tests read events loosely */
let memory: MemoryHandler;
let feed: Feed;
beforeEach(async () => void (feed = await connect({ handlers: (memory = memoryHandler()), onError: () => undefined })));
afterEach(() => feed.close());

const types = () => memory.events.map(({ type }) => type);
const find = (type: string): any => memory.events.find((event) => event.type === type);

test('scopes nest under a W3C trace, with durations, and pass on what the work gives or throws', async () => {
  const [trace_id, parent] = ['4bf92f3577b34da6a3ce929d0e0e4736', '00f067aa0ba902b7'];
  let outgoing;
  await feed.run({ traceparent: `00-${trace_id}-${parent}-00`, context: { thread_id: 't' } }, async (run) => {
    expect(
      await run.step('plan', () => run.tool('search', { q: 1 }, () => ((outgoing = run.traceparent), 'found'))),
    ).toBe('found');
    await expect(run.delegate('writer', 'draft', () => Promise.reject(new Error('no ink')))).rejects.toThrow('no ink');
  });
  expect(types().join(' ')).toBe(
    'run.started step.started tool.started tool.completed step.completed delegation.started delegation.failed run.completed',
  );
  const [run, step, tool] = ['run', 'step', 'tool'].map((kind) => find(`${kind}.started`));
  expect(run.context).toMatchObject({ thread_id: 't', trace_id, parent_span_id: parent });
  expect(step.context.parent_span_id).toBe(run.context.span_id);
  expect(tool.context).toMatchObject({ thread_id: 't', trace_id, node: 'plan', parent_span_id: step.context.span_id });
  expect(outgoing).toBe(`00-${trace_id}-${tool.context.span_id}-00`);
  expect(find('tool.completed')).toMatchObject({
    context: tool.context,
    data: { tool_call_id: tool.data.tool_call_id, name: 'search', result: 'found', duration_ms: expect.any(Number) },
  });
  expect(find('delegation.failed').data).toMatchObject({ agent: 'writer', error: { message: 'no ink' } });
});

test('a result that cannot be stored is left out, and the scope still completes', async () => {
  const cycle: any = {};
  cycle.self = cycle;
  await feed.run((run) => run.tool('loop', () => cycle).then(() => undefined));
  expect(find('tool.completed').data.result_error.message).toMatch(/circular/);
});

test('the current run and scope are known anywhere below, also for runs at the same time', async () => {
  const deep = async () => {
    await new Promise(setImmediate);
    currentRun()!.text(currentRun()!.id);
  };
  await Promise.all(['a', 'b'].map((id) => feed.run(id, (run) => run.delegate(`for ${id}`, deep))));
  expect(currentRun()).toBeUndefined();
  expect(memory.events.filter(({ type }) => type === 'text.delta')).toMatchObject(
    ['a', 'b'].map((id) => ({ run_id: id, data: { text: id }, context: { agent: `for ${id}` } })),
  );
});

test('pipes at the same time make separate messages', async () => {
  await feed.run(async (run) => {
    expect(await Promise.all([run.pipe(['a', 'b', 'c']), run.pipe(['1', '2', '3'])])).toEqual(['abc', '123']);
  });
  expect(memory.text()).toBe('abc123');
});

test("a graph's interrupt ends a pipe with a question, and without a warning", async () => {
  const warnings: unknown[] = [];
  const own = await connect({ handlers: memory, onWarning: (warning) => void warnings.push(warning) });
  const interrupt = ['updates', { __interrupt__: [{ id: 'port', value: 'Which port?' }] }];
  await own.run((run) => run.pipe([interrupt], { format: 'langgraph' }));
  await own.close();
  expect(find('input.requested').data.request_id).toBe('port');
  expect(warnings).toEqual([]);
});

test('a cancel stops a pipe whose source has gone silent, closes the source, and is the only ending', async () => {
  let closed = false;
  const stalled = {
    [Symbol.asyncIterator]: () => ({
      next: () => new Promise<never>(() => void feed.attach('r').cancel('Enough')),
      return: async () => ({ done: (closed = true), value: undefined }),
    }),
  };
  const agent = (run: any) => run.pipe(stalled).catch(() => run.pipe(stalled));
  await expect(feed.run('r', agent)).rejects.toMatchObject({ runStatus: 'cancelled', reason: 'Enough' });
  expect(memory.events.map(({ sequence, type }) => `${sequence} ${type}`)).toEqual([
    '1 run.started',
    '2 run.cancelled',
  ]);
  expect(closed).toBe(true);
});

test('cancelling through a handle aborts its own signal, and a handle that cannot listen asks nothing', async () => {
  const run = feed.start();
  run.detach();
  await expect(run.ask('Anyone?')).rejects.toThrow(/no longer listens/);
  await run.cancel('Done');
  expect([run.signal.reason.reason, types()]).toEqual(['Done', ['run.started', 'run.cancelled']]);
});

test('helpers give the catalogue’s shapes', async () => {
  await feed.run((run) => {
    run.progress(1.5, 'Over');
    run.checkpoint('saved', { at: 1 });
    run.file({ name: 'a.txt' });
    run.message([
      { type: 'text', text: 'See' },
      { type: 'image', data: new Uint8Array([1, 2, 3]), mime_type: 'image/png' },
    ]);
    run.custom('my_event', [1]);
    expect(() => run.custom('1st')).toThrow(/not starting with a digit/);
  });
  expect(memory.events.slice(1, -1)).toMatchObject([
    { sequence: 2, type: 'progress', data: { progress: 1, message: 'Over' } },
    { type: 'checkpoint', data: { name: 'saved', data: { at: 1 } } },
    { type: 'file.created', data: { name: 'a.txt' } },
    { type: 'message.completed', data: { role: 'assistant', text: 'See', content: [{}, { data: 'AQID' }] } },
    { type: 'custom:my_event', data: [1] },
  ]);
});

test('a session has turns that complete, fail or are cancelled, and stays open', async () => {
  const session = feed.session({ id: 's' });
  await session.turn('Hi', () => session.text('Hello'));
  await session.turn(() => Promise.reject(new Error('no'))).catch(() => undefined);
  await session.turn(() => AbortSignal.abort().throwIfAborted()).catch(() => undefined);
  await session.flush();
  expect(types().filter((type) => type !== 'turn.started')).toEqual([
    'session.started',
    'text.delta',
    'turn.completed',
    'turn.failed',
    'turn.cancelled',
  ]);
  expect(find('text.delta').context.turn_id).toBe(find('turn.completed').context.turn_id);
});

test('a preset drops events when emitting, and a bad option is named', async () => {
  await feed.run({ events: 'chat' }, (run) => run.step('a', () => run.text('x')));
  expect(types()).toEqual(['run.started', 'text.delta', 'run.completed']);
  expect(() => feed.start({ events: 'loud' })).toThrow(/no preset "loud"/);
  expect(() => feed.start({ maxDuration: 0 })).toThrow(/from 1 to 86400/);
  expect(() => feed.start({ label: {} } as any)).toThrow(/no option "label"/);
});

test('handlers compose, and one that throws, rejects, hangs or meddles touches no other', async () => {
  const [seen, printed, late] = [memoryHandler(), [] as string[], [] as string[]];
  let release = () => {};
  const gate = new Promise<void>((resolve) => (release = resolve));
  const faulty = [
    () => JSON.parse('on purpose'),
    () => Promise.reject(new Error('on purpose')),
    (event: any) => (event.type = 'x'),
  ];
  const feed = await connect({
    handlers: [
      faulty,
      ({ type }) => gate.then(() => late.push(type)),
      seen,
      consoleHandler({ write: (text) => printed.push(text) }),
    ],
  });
  await feed.run('r', (run) => run.text('Hi\x1b[2J'));
  expect([seen.text('r'), late]).toEqual(['Hi\x1b[2J', []]);
  expect(printed.join('')).toBe('[r] run.started {}\nHi\\u001b[2J\n[r] run.completed {}\n');
  release();
  await feed.close();
  expect(late).toEqual(['run.started', 'text.delta', 'run.completed']);
});

test('a test can answer its agent without a server', async () => {
  const local: Feed = await connect({
    handlers: (event) =>
      event.type === 'input.requested' && local.attach(event.run_id).answer(event.data.request_id, { approved: true }),
  });
  expect(await local.run((run) => run.approve('Go?'))).toBe(true);
  await local.close();
});

test('without a server, the oldest ended runs are forgotten, and no open one', async () => {
  const local = await connect({ handlers: () => undefined, onError: () => undefined });
  const open = local.start({ id: 'open' });
  await open.flush();
  for (let count = 0; count < 20; count++) await local.run(`r${count}`, () => 'x'.repeat(2 ** 20));
  await expect(local.run('r19', () => 1)).rejects.toMatchObject({ code: 'run_ended' });
  expect(await local.run('r0', () => 1)).toBe(1);
  await open.complete();
  await expect(local.run('open', () => 1)).rejects.toMatchObject({ code: 'run_ended' });
  await local.close();
});

test('an attempt that throws withdraws its own output, and not that of one beside it', async () => {
  await feed.run(async (run) => {
    run.text('Well: ');
    const failing = run.attempt(async () => {
      await run.step('inner', () => run.text('wrong'));
      throw new Error('overloaded');
    });
    await run.attempt('second', () => run.text('right'));
    await expect(failing).rejects.toThrow('overloaded');
  });
  expect(memory.text()).toBe('Well: right');
  expect(find('step.retracted').data).toEqual({ name: 'attempt', reason: 'overloaded', outermost: true });
});

describe('retraction in a piped stream', () => {
  const step = (id: string, delta: string) => [
    { type: 'start-step' },
    { type: 'text-start', id },
    { type: 'text-delta', id, delta },
  ];
  const finished = (id: string, delta: string) => [
    ...step(id, delta),
    { type: 'text-end', id },
    { type: 'finish-step' },
  ];
  async function* stream(...chunks: object[]) {
    yield* [{ type: 'start' }, ...chunks];
  }

  test('an attempt withdraws every step of it', async () => {
    await feed.run(async (run) => {
      run.text('Well: ');
      const broken = stream(...finished('a', 'wrong'), ...step('b', 'too'), { type: 'error', errorText: 'overloaded' });
      await expect(run.attempt(() => run.pipe(broken, { format: 'ai-sdk' }))).rejects.toThrow('overloaded');
    });
    expect(memory.text()).toBe('Well: ');
  });

  test('reset-step withdraws one step, from the returned text too', async () => {
    const again = [{ type: 'reset-step' }, ...finished('b', 'two').slice(1), { type: 'finish' }];
    const chunks = stream(...finished('a', 'one '), ...step('b', 'wrong'), ...again);
    const text = await feed.run((run) => run.attempt(() => run.pipe(chunks, { format: 'ai-sdk' })));
    expect([text, memory.text()]).toEqual(['one two', 'one two']);
  });
});

test('a retraction withdraws nothing of another run', async () => {
  await feed.run((run) => run.text('kept'));
  await feed.run((run) => void [run.text('wrong'), run.emit('step.retracted', {})]);
  expect(memory.text()).toBe('kept');
});
