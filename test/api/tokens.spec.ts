import { once } from 'node:events';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import fc from 'fast-check';
import { connect } from '#libs/emitter';
import { delta, newRunId, range, runPath, textOf, type Api, type SseReader } from '../support/api.js';
import { TcpProxy } from '../support/proxy.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const PUBLISH_KEY = 'publish-key-0123456789';
const NDJSON = { 'content-type': 'application/x-ndjson' };
const WEBHOOK = 'http://127.0.0.1:9/never-sent';

let stack: Stack;
let api: Api;
beforeAll(async () => {
  stack = await startStack({ env: { RUNFEED_PUBLISH_KEY: PUBLISH_KEY } });
  ({ api } = stack);
});
afterAll(() => stack.stop());

const holderOf = async (grant: object) => api.as(await api.token(grant));
const label = (run: string, user: string, by = api) => by.request('PUT', runPath(run), { labels: { user } });
const expiryOf = (holder: Api) =>
  until(async () => (await holder.get('/v1/whoami')).status === 401, 'the token to expire');

/** A request whose body the test writes. */
function begin(route: string, secret: string, headers = {}) {
  const [method, path] = route.split(' ');
  const sending = request(stack.url + path, {
    method,
    agent: false,
    headers: { authorization: `Bearer ${secret}`, 'content-type': 'application/json', ...headers },
  });
  sending.on('error', () => undefined).flushHeaders();
  const answer = new Promise((resolve) =>
    sending.once('response', (response) => resolve(json(response).finally(() => sending.destroy()))),
  );
  return { sending, answer };
}

/** The server has admitted such a request, and waits for its body. */
async function admitted(route: string, secret: string, headers = {}) {
  const begun = begin(route, secret, { expect: '100-continue', ...headers });
  await once(begun.sending, 'continue');
  return begun;
}

function streamPaths(run: string) {
  const formats = ['ai-sdk', 'ag-ui', 'everruns'].map((format) => `${runPath(run)}/stream?format=${format}`);
  const others = [`/v1/sessions/${run}/sse`, `/v1/chats/${run}/stream`, `/v1/stream?run=${run}`];
  return [`${runPath(run)}/stream`, ...formats, ...others];
}

describe('when a run loses the labels', () => {
  test('every kind of stream ends, and sends nothing more', async () => {
    const run = newRunId();
    await label(run, 'ann');
    await api.publish(run, delta('earlier'));
    const holder = await holderOf({ labels: { user: 'ann' } });
    const readers = await Promise.all(streamPaths(run).map((path) => holder.open(path)));
    const feed = await holder.open('/v1/stream');
    await until(() => [...readers, feed].every(({ raw }) => raw.includes('earlier')));
    await label(run, 'bob');
    await api.publish(run, delta('private'));
    await until(() => readers.every(({ closed }) => closed));
    await until(() => feed.raw.includes('forbidden'));
    await feed.close();
    expect([...readers, feed].filter(({ raw }) => raw.includes('private'))).toEqual([]);
    expect(readers[0].events.at(-1)).toMatchObject({ code: 'forbidden' });
  });

  test('a cancel and an answer that were under way are refused', async () => {
    const run = newRunId();
    await label(run, 'ann');
    await api.publish(run, { type: 'input.requested', data: { request_id: 'q', prompt: 'Go on?' } });
    const token = await api.token({ labels: { user: 'ann' }, scopes: ['cancel', 'answer'] });
    const requests = await Promise.all(
      ['cancel', 'inputs/q'].map((to) => admitted(`POST ${runPath(run)}/${to}`, token)),
    );
    await label(run, 'bob');
    for (const { sending, answer } of requests) {
      sending.end('{}');
      expect(await answer).toMatchObject({ code: 'forbidden' });
    }
    expect(await api.run(run)).toMatchObject({ status: 'running', open_questions: ['q'] });
  });
});

test('when a token expires, every request that it holds open ends', async () => {
  const [run, ending, resumable] = [newRunId(), newRunId(), newRunId()];
  await api.publish(run, delta('a'));
  const holder = await holderOf({ run_ids: [run, ending, resumable], scopes: ['read', 'publish'], expires_in: 3 });
  const uploads = [
    begin(`POST ${runPath(run)}/events`, holder.secret, NDJSON),
    begin(`POST ${runPath(ending)}/events?end=true`, holder.secret, NDJSON),
    begin(`POST ${runPath(resumable)}/events?end=true`, holder.secret, { ...NDJSON, 'idempotency-key': 'k' }),
  ];
  for (const { sending } of uploads) sending.write(`${JSON.stringify(delta('b'))}\n`);
  const poll = holder.post(`${runPath(run)}/keepalive`, { wait: 20 });
  const [readers, bodies] = await Promise.all([
    Promise.all([...streamPaths(run), '/v1/channel'].map((path) => holder.open(path))),
    Promise.all([`${runPath(run)}/events`, '/v1/events'].map((path) => admitted(`POST ${path}`, holder.secret))),
  ]);
  expect(readers.map(({ response }) => response.status)).toEqual(readers.map(() => 200));

  for (const { answer } of uploads) expect(await answer).toMatchObject({ code: 'token_expired' });
  expect((await poll).body).toMatchObject({ code: 'token_expired' });
  await until(() => readers.every(({ closed }) => closed));
  for (const { sending, answer } of bodies) {
    sending.end(JSON.stringify(delta('late', { run_id: run })));
    expect(await answer).toMatchObject({ code: 'token_expired' });
  }
  expect(await Promise.all([run, ending, resumable].map((id) => api.run(id)))).toMatchObject([
    { status: 'running', text: 'ab' },
    { status: 'failed', text: 'b' },
    { status: 'running', text: 'b' },
  ]);
});

describe('labels', () => {
  const ways = {
    PUT: async (by: Api, run: string, options: object) => (await by.request('PUT', runPath(run), options)).body,
    POST: async (by: Api, run_id: string, options: object) => (await by.post('/v1/runs', { run_id, ...options })).body,
    batch: async (by: Api, run_id: string, options: object) => {
      const outcome = (await by.post('/v1/events', [{ run_id, options, events: [delta('a')] }])).body.runs[run_id];
      return outcome.error ?? outcome;
    },
  };

  test.each(Object.entries(ways))('a token may only repeat them, and a publish key sets any: %s', async (_, write) => {
    const run = newRunId();
    const holder = await holderOf({ run_id: run, scopes: ['publish'] });
    const labels = { user: 'ann' };
    expect(await write(holder, run, { labels, webhook: WEBHOOK })).toMatchObject({ code: 'forbidden' });
    expect((await api.get(runPath(run))).status).toBe(404);
    expect((await write(api.as(PUBLISH_KEY), run, { labels })).code).toBeUndefined();
    expect((await write(holder, run, { labels })).code).toBeUndefined();
    for (const other of [{ user: 'bob' }, { ...labels, team: 'a' }])
      expect((await write(holder, run, { labels: other })).code).toMatch(/forbidden|run_exists/);
    expect((await api.run(run)).labels).toEqual(labels);
  });
});

test("while NATS is away a label token's stream opens, and is checked before it sends", async () => {
  const proxy = await TcpProxy.start(stack.nats.url);
  const app = await stack.start('sse', { NATS_URL: proxy.url });
  try {
    const [mine, theirs] = [newRunId(), newRunId()];
    await Promise.all([label(mine, 'ann'), label(theirs, 'bob')]);
    for (const run of [mine, theirs]) await api.publish(run, [{ type: 'run.started' }, delta('text')]);
    const [{ id }] = await api.history(mine);
    const holder = app.api.as(await api.token({ labels: { user: 'ann' } }));
    proxy.hold();
    const paths = [mine, theirs].flatMap((run) => [`${runPath(run)}/stream`, `/v1/sessions/${run}/sse?since_id=${id}`]);
    const readers = await Promise.all(paths.map((path) => holder.open(path)));
    expect(readers.map(({ response }) => response.status)).toEqual([200, 200, 200, 200]);
    proxy.restore();
    await api.publish(mine, { type: 'run.completed' });
    await Promise.all(readers.map(({ done }) => done));
    expect(readers.map(({ raw }) => raw.includes('"text"'))).toEqual([true, true, false, false]);
    for (const { events } of readers.slice(2)) expect(events.at(-1)).toMatchObject({ code: 'forbidden' });
  } finally {
    proxy.restore();
    await app.process.stop();
    await proxy.close();
  }
});

test('a publish key may name the webhook that a run has, and cannot add another', async () => {
  const id = newRunId();
  for (const text of ['one', 'two']) {
    const feed = await connect({ url: stack.url, apiKey: PUBLISH_KEY });
    const session = await feed.session({ id, webhook: WEBHOOK });
    session.text(text);
    await session.flush();
    await session.detach();
    await feed.close();
  }
  expect(textOf(await api.history(id))).toBe('onetwo');
  const put = async (webhook: string) => (await api.as(PUBLISH_KEY).request('PUT', runPath(id), { webhook })).body;
  const { data } = (await api.get(`/v1/webhooks?run_id=${id}`)).body;
  expect(data).toHaveLength(1);
  expect((await put(WEBHOOK)).webhook).toEqual({ id: data[0].id });
  expect(await put(`${WEBHOOK}/other`)).toMatchObject({ code: 'forbidden' });
});

describe('Expect: 100-continue', () => {
  async function firstStatus(route: string, secret = API_KEY, headers = {}) {
    const { sending, answer } = begin(route, secret, { expect: '100-continue', 'content-length': 2, ...headers });
    const asked = new Promise((resolve) => sending.once('continue', () => resolve({ status: 100 })));
    const { status } = await Promise.race([asked, answer]);
    sending.destroy();
    return status;
  }

  test('no route asks for the body of a request that its credential or its length rules out', async () => {
    const { paths } = (await api.get('/openapi.json')).body;
    const routes = Object.keys(paths).flatMap((path) =>
      Object.keys(paths[path])
        .filter((method) => paths[path][method].requestBody)
        .map((method) => `${method.toUpperCase()} ${path.replace(/\{\w+\}/g, 'x')}`),
    );
    expect(routes.length).toBeGreaterThan(12);
    for (const route of routes) {
      expect([route, await firstStatus(route, 'wrong')]).toEqual([route, 401]);
      const status = await firstStatus(route, API_KEY, { 'content-length': 100_000_000 });
      expect([route, status >= 400]).toEqual([route, true]);
    }
  });

  test.each([
    ['POST /v1/runs/r/events', {}, 100],
    ['POST /v1/runs/r/events', { 'content-length': 100_000_000 }, 413],
    ['POST /v1/runs/r/events', { 'content-length': 100_000_000, ...NDJSON }, 100],
    ['POST /v1/runs/r/events', { 'content-encoding': 'zip' }, 415],
    ['POST /v1/runs/r/events', { 'content-encoding': 'zip', ...NDJSON }, 415],
    ['POST /v1/runs/r/events', { 'runfeed-offset': '1' }, 400],
    ['POST /v1/runs/r/events?format=none', {}, 400],
    ['POST /v1/events?end=maybe', {}, 400],
    ['POST /v1/runs/r/stream?timeout=0', {}, 400],
    ['PUT /v1/runs/r', {}, 100],
    ['PUT /v1/runs/%00', {}, 400],
    ['POST /v1/channel/x', {}, 400],
    ['POST /v1/nowhere', {}, 404],
  ])('%s with %j is first answered %d', async (route, headers, status) => {
    expect(await firstStatus(route, API_KEY, headers)).toBe(status);
  });
});

test('failed sign-ins are limited, and good credentials at the same address get in', async () => {
  const app = await stack.start('sse', { RUNFEED_FAILED_SIGN_IN_LIMIT: '1' });
  const whoami = (secret: string) => app.api.as(secret).get('/v1/whoami');
  const [unseen, other] = [await api.token({ run_id: 'a' }), await api.token({ run_id: 'b' })];
  const wronglySigned = unseen.replace(/[^.]+$/, other.split('.')[2]);
  const answers = await Promise.all(range(1, 40).map((n) => whoami(n % 2 ? `wrong-${n}` : wronglySigned)));
  expect(new Set(answers.map(({ body }) => body.code))).toEqual(new Set(['unauthorized', 'rate_limited']));
  expect(answers.find(({ status }) => status === 429).headers.get('retry-after')).toBe('1');
  for (const secret of [API_KEY, PUBLISH_KEY, unseen]) expect((await whoami(secret)).status).toBe(200);
  await until(async () => (await whoami('wrong')).status === 401, 'the allowance to return');
  await app.process.stop();
});

describe('in any order of minting, expiring, relabelling and reconnecting', () => {
  interface Viewer {
    user: string;
    holder: Api;
    isBrief: boolean;
    hasExpired: boolean;
    path: string;
    reader?: SseReader;
    received: number[];
    /** Whether the token has held ever since the reader connected. */
    isLetIn?: boolean;
    /** The newest event that was there at a moment when this viewer was let in. */
    allowed: number;
  }

  const user = fc.constantFrom('ann', 'bob');
  const step = fc.oneof(
    { weight: 3, arbitrary: fc.record({ mint: user, isBrief: fc.boolean(), isMany: fc.boolean() }) },
    { weight: 3, arbitrary: fc.record({ relabel: user }) },
    { weight: 3, arbitrary: fc.record({ reconnect: fc.nat() }) },
    { weight: 1, arbitrary: fc.record({ expire: fc.constant(true) }) },
  );

  async function play(steps) {
    const run = newRunId();
    const viewers: Viewer[] = [];
    let [owner, last] = ['ann', 0];
    await label(run, owner);
    const mayRead = (viewer: Viewer) => viewer.user === owner && !viewer.hasExpired;
    const seenBy = ({ received, reader }: Viewer) => [
      ...received,
      ...(reader?.events ?? []).flatMap((e) => e.sequence ?? []),
    ];
    const reconnect = async (viewer: Viewer) => {
      await viewer.reader?.close();
      viewer.received = seenBy(viewer);
      viewer.isLetIn = true;
      viewer.reader = await viewer.holder.open(viewer.path, { 'last-event-id': String(viewer.received.at(-1) ?? 0) });
    };

    try {
      for (const step of steps) {
        if (step.mint) {
          const holder = await holderOf({ labels: { user: step.mint }, expires_in: step.isBrief ? 1 : 600 });
          const path = step.isMany ? `/v1/stream?run=${run}&coalesce=0` : `${runPath(run)}/stream?coalesce=0`;
          viewers.push({
            user: step.mint,
            holder,
            isBrief: step.isBrief,
            hasExpired: false,
            path,
            received: [],
            allowed: 0,
          });
          await reconnect(viewers.at(-1));
        } else if (step.relabel) await label(run, (owner = step.relabel));
        else if (step.expire) {
          for (const viewer of viewers.filter(({ isBrief }) => isBrief)) {
            await expiryOf(viewer.holder);
            viewer.hasExpired = true;
          }
        } else if (viewers.length > 0) await reconnect(viewers[step.reconnect % viewers.length]);

        last = (await api.publish(run, { type: 'step' })).last_sequence;
        for (const viewer of viewers) {
          const { reader } = viewer;
          viewer.isLetIn &&= mayRead(viewer);
          await until(
            () => reader.closed || (mayRead(viewer) && seenBy(viewer).includes(last)),
            'the event or the end',
          );
          if (viewer.isLetIn) viewer.allowed = last;
          const seen = seenBy(viewer);
          expect(seen).toEqual(range(1, seen.length));
          expect(seen.length).toBeLessThanOrEqual(viewer.allowed);
          // A brief token may run out by itself at any step.
          if (viewer.isLetIn && !viewer.isBrief) expect(seen.length).toBe(last);
        }
      }
      for (const viewer of viewers.filter((viewer) => mayRead(viewer) && !viewer.isBrief)) {
        await reconnect(viewer);
        await until(() => seenBy(viewer).length === last, 'the rest of the run');
      }
    } finally {
      await Promise.all(viewers.map(({ reader }) => reader?.close()));
    }
  }

  test('a token gets each event once and in order, and only while it holds', async () => {
    await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 6, maxLength: 14 }), play), {
      seed: 14,
      numRuns: 12,
      endOnFailure: true,
    });
  });
});
