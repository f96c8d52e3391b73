import { EventSource } from 'eventsource';
import fc from 'fast-check';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createClient, type RunEvent } from '#libs/client';
import { delta, newRunId, range, runPath, sequencesOf, textOf } from '../support/api.js';
import { ROOT } from '../support/processes.js';
import { TcpProxy } from '../support/proxy.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';
import { bodilessFetch, wholeFetch } from './bodiless-fetch.js';

const END = { type: 'run.completed' };

let stack: Stack;
let proxy: TcpProxy;
beforeAll(async () => {
  stack = await startStack({ env: { RUNFEED_HEARTBEAT_INTERVAL: '1', RUNFEED_LOG_LEVEL: 'debug' } });
  proxy = await TcpProxy.start(stack.url);
});
afterAll(() => Promise.all([stack.stop(), proxy.close()]));

function collect(events: AsyncIterable<RunEvent>) {
  const seen: RunEvent[] = [];
  const done = (async () => {
    for await (const event of events) seen.push(event);
    return seen;
  })();
  return { seen, done };
}
const labelled = async (labels: object) => (await stack.api.post('/v1/runs', { labels })).body.run_id;
const ofRun = (events: RunEvent[], run: string) => events.filter(({ run_id }) => run_id === run);

test('the bundle imports nothing, and uses no Node API', () => {
  const bundle = readFileSync(join(ROOT, 'dist/browser/client.js'));
  expect(bundle.toString()).not.toMatch(/\bimport\b|\brequire\(|\bBuffer\b|\bprocess\./);
});

test('eight runs share one connection, and one that cannot be read stops no other', async () => {
  const urls: string[] = [];
  const runs = range(1, 8).map(newRunId);
  const token = await stack.api.token({ run_ids: runs });
  const client = createClient({
    url: stack.url,
    token,
    fetch: (url, init) => (urls.push(String(url)), fetch(url, init)),
  });
  const readers = runs.map((run) => collect(client.events(run)));
  for (const run of runs) await stack.api.publish(run, delta(run));
  await until(() => readers.every(({ seen }) => seen.length === 1));
  expect(urls).toHaveLength(1);

  await expect(collect(client.events('not mine')).done).rejects.toMatchObject({ status: 403, runId: 'not mine' });
  await stack.api.publish(runs[0], END);
  await readers[0].done;
  await expect(collect(client.events(runs[0], { after: 9 })).done).rejects.toMatchObject({ code: 'cursor_ahead' });
  expect(await collect(client.events(runs[0], { after: 2 })).done).toEqual([]);
  for (const run of runs.slice(1)) await stack.api.publish(run, END);
  for (const [at, { done }] of readers.entries()) expect(await done).toMatchObject([delta(runs[at]), END]);
});

test('a token that expires in mid-run is replaced with no loss, and none reaches a log or a URL', async () => {
  const run = newRunId();
  const [tokens, urls] = [[] as string[], [] as string[]];
  const client = createClient({
    url: stack.url,
    fetch: (url, init) => (urls.push(String(url)), fetch(url, init)),
    token: async (run_ids) =>
      tokens[tokens.push(await stack.api.token({ run_ids, expires_in: tokens.length ? 60 : 1 })) - 1],
  });
  const { done } = collect(client.events(run));
  let count = 0;
  await until(async () => (count = (await stack.api.publish(run, delta('x'))).last_sequence) && tokens.length === 2);
  await stack.api.publish(run, END);
  expect(sequencesOf(await done)).toEqual(range(1, count + 1));
  expect((await stack.api.as(undefined).get(`${runPath(run)}?token=${tokens[0]}`)).body.code).toBe('token_expired');
  for (const token of tokens) expect(urls.join() + stack.sse.process.output).not.toContain(token);
});

test('a store notices a stalled line by its missing heartbeats, and can answer and cancel', async () => {
  const run = newRunId();
  const client = createClient({ url: proxy.url, apiKey: API_KEY });
  const { subscribe, getSnapshot } = client.store(run);
  const unsubscribe = subscribe(() => undefined);
  await stack.api.publish(run, delta('Hel'));
  await until(() => getSnapshot().text === 'Hel');
  expect(getSnapshot()).toBe(getSnapshot());
  proxy.hold();
  await stack.api.publish(run, [delta('lo'), { type: 'input.requested', data: { request_id: 'q' } }]);
  await until(() => getSnapshot().connection === 'retrying');
  proxy.restore();
  await until(() => getSnapshot().questions.length === 1);
  await client.answer(run, 'q', 9007199254740993n);
  await expect(client.answer(run, 'q', 1)).rejects.toMatchObject({ status: 409, code: 'already_answered' });
  await client.cancel(run, 'Enough');
  await until(() => getSnapshot().connection === 'closed');
  expect(getSnapshot()).toMatchObject({ status: 'cancelled', reason: 'Enough', text: 'Hello', questions: [] });
  expect((await collect(client.events(run, { after: 3 })).done)[0].data).toEqual({
    request_id: 'q',
    value: 9007199254740993n,
  });
  unsubscribe();
});

test('a consumer that pauses holds up no other, and misses nothing', async () => {
  const [long, short] = [newRunId(), newRunId()];
  const client = createClient({ url: stack.url, apiKey: API_KEY });
  const paused = client.events(long);
  const quick = collect(client.events(short));
  const first = paused.next();
  for (let batch = 0; batch < 12; batch++) await stack.api.publish(long, Array(1000).fill(delta('x')));
  for (const run of [long, short]) await stack.api.publish(run, END);
  await quick.done;
  expect(sequencesOf([(await first).value, ...(await collect(paused).done)])).toEqual(range(1, 12_001));
});

const tokenForRuns = (run_ids: string[]) => stack.api.token({ run_ids });

test.each([
  [230, '', API_KEY],
  [60, 'a', tokenForRuns],
  [200, 'x'.repeat(128), tokenForRuns],
  [20, '東'.repeat(128), tokenForRuns],
])('%d runs are all read, with requests and tokens that a proxy takes', async (count, padding, token) => {
  const runs = range(1, count).map((number) => (number + padding).slice(0, 128));
  const lengths: number[] = [];
  const client = createClient({
    url: stack.url,
    token,
    fetch: (url, init) => (lengths.push(String(url).length, init.headers.authorization.length), fetch(url, init)),
  });
  const readers = runs.map((run) => collect(client.events(run)));
  await expect(collect(client.events('')).done).rejects.toMatchObject({ code: 'invalid_run_id' });
  await Promise.all(runs.map((run) => stack.api.publish(run, [delta(run), END])));
  expect((await Promise.all(readers.map(({ done }) => done))).map(textOf)).toEqual(runs);
  expect(Math.max(...lengths)).toBeLessThan(8_000);
});

describe('polls', () => {
  const poll = async (path: string) =>
    (await fetch(stack.url + path, { headers: { authorization: `Bearer ${API_KEY}` } })).text();

  test('one ends with what there is, past what its filter leaves out, or waits for more', async () => {
    const run = newRunId();
    await stack.api.publish(run, [delta('held'), ...Array(999).fill({ type: 'progress', data: {} })]);
    expect(await poll(`/v1/stream?run=${run}&types=text.delta&coalesce=60000&poll=0`)).toMatch(
      /"held".*\n\nevent: poll\nid: 1000\ndata: {}\n\n$/,
    );
    expect(await poll(`${runPath(run)}/stream?after=1000&poll=0`)).toBe('retry: 1000\n\nevent: poll\ndata: {}\n\n');
    const waiting = poll(`${runPath(run)}/stream?after=1000&poll=60&format=ai-sdk`);
    await stack.api.publish(run, delta('more'));
    expect(await waiting).toContain('"delta":"more"');
    expect(await poll(`${runPath(run)}/stream?poll=61`)).toContain('invalid_request');
  });

  test.each([
    ['once it is complete', wholeFetch],
    ['at its headers', bodilessFetch],
  ])('a fetch that gives a response with no body %s reads runs and labels as they go', async (_, fetch) => {
    const team = newRunId();
    const run = await labelled({ team });
    const client = createClient({ url: stack.url, apiKey: API_KEY, fetch });
    const { subscribe, getSnapshot } = client.store(run);
    const states = new Set<string>();
    subscribe(() => states.add(getSnapshot().connection));
    const stop = new AbortController();
    const watched = collect(client.watch({ team }, { signal: stop.signal }));
    let text = '';
    for (const word of ['één ', '🌊 ', 'three']) {
      await stack.api.publish(run, delta(word));
      text += word;
      await until(() => getSnapshot().text === text && textOf(watched.seen) === text);
    }
    const later = await labelled({ team });
    for (const each of [run, later]) await stack.api.publish(each, [delta('!'), END]);
    await until(() => watched.seen.filter(({ type }) => type === END.type).length === 2 && states.has('closed'));
    stop.abort();
    expect([textOf(ofRun(watched.seen, run)), textOf(ofRun(watched.seen, later))]).toEqual([`${text}!`, '!']);
    expect([getSnapshot().text, ...states]).toEqual([`${text}!`, 'open', 'closed']);
  });
});

describe('by label', () => {
  test('a token sees its running and later runs through cuts, and nobody else’s', async () => {
    const user = newRunId();
    const [ended, running, foreign] = [
      await labelled({ user }),
      await labelled({ user }),
      await labelled({ user: 'other' }),
    ];
    await stack.api.publish(ended, END);
    for (const run of [running, foreign]) await stack.api.publish(run, delta('a'));
    const token = await stack.api.token({ labels: { user } });
    const mine = stack.api.as(token);
    await until(async () => (await mine.get('/v1/runs?status=completed')).body.data.length === 1);

    const stop = new AbortController();
    const { seen, done } = collect(createClient({ url: proxy.url, token }).watch({ user }, { signal: stop.signal }));
    await until(() => seen.length === 1);
    proxy.hold();
    proxy.cut();
    const brief = await labelled({ team: 'x' });
    await stack.api.request('PUT', runPath(brief), { labels: { user } });
    for (const run of [brief, running, foreign]) await stack.api.publish(run, [delta('b'), END]);
    await until(async () => (await mine.get('/v1/runs?status=completed')).body.data.length === 3);
    proxy.restore();
    await until(() => seen.length === 5);
    stop.abort();
    await done;
    expect([seen.length, textOf(ofRun(seen, running)), textOf(ofRun(seen, brief))]).toEqual([5, 'ab', 'b']);

    for (const path of [
      runPath(foreign),
      runPath('unknown'),
      '/v1/stream?label=user:other',
      '/v1/runs?label=user:other',
    ]) {
      expect([path, (await mine.get(path)).status]).toEqual([path, 403]);
    }
    expect(await (await mine.open(`/v1/stream?run=${foreign}`)).done).toMatchObject([
      { code: 'forbidden', run_id: foreign },
    ]);
  });

  test('more runs than one stream carries wait their turn', async () => {
    const batch = newRunId();
    const reader = await stack.api.open(`/v1/stream?label=batch:${batch}`);
    const runs = await Promise.all(range(1, 210).map(() => labelled({ batch })));
    await Promise.all(runs.map((run) => stack.api.publish(run, delta('a'))));
    await until(() => textOf(reader.events).length === 200);
    await Promise.all(runs.map((run) => stack.api.publish(run, END)));
    await until(() => reader.frames.filter(({ event }) => event === 'end').length === 210);
    expect(textOf(await reader.close())).toHaveLength(210);
  });
});

test('the id of any frame resumes all runs exactly, and an EventSource stops when all have ended', async () => {
  const team = newRunId();
  const byLabel = await stack.api.open(`/v1/stream?label=team:${team}`);
  const runs = [await labelled({ team }), await labelled({ team }), await labelled({ team })];
  const query = runs.map((run) => `run=${run}`).join('&');
  const byId = await stack.api.open(`/v1/stream?${query}`);
  for (let round = 0; round < 4; round++)
    for (const run of runs) await stack.api.publish(run, round < 3 ? delta('x') : END);
  const names = (frames: typeof byId.frames) =>
    frames.flatMap(({ event, data }) => (event ? [] : [JSON.parse(data).id]));
  await until(() => names(byId.frames).length === 12 && names(byLabel.frames).length === 12);
  await byLabel.close();

  const property = fc.asyncProperty(fc.boolean(), fc.nat(10), async (labels, cut) => {
    const { frames } = labels ? byLabel : byId;
    const rest = names(frames.slice(cut + 1));
    const resumed = await stack.api.open(`/v1/stream?${labels ? `label=team:${team}` : query}`, {
      'last-event-id': frames[cut].id!,
    });
    await until(() => rest.every((id) => names(resumed.frames).includes(id)));
    await resumed.close();
    expect(names(resumed.frames).sort()).toEqual(rest.sort());
  });
  await fc.assert(property, { seed: 3, numRuns: 20 });

  let count = 0;
  const source = new EventSource(`${stack.url}/v1/stream?${query}&token=${await stack.api.token({ run_ids: runs })}`);
  source.onmessage = () => count++;
  await until(() => source.readyState === EventSource.CLOSED);
  expect(count).toBe(12);
});
