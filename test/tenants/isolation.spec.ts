import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { delta, newRunId, range, runPath, SseReader, textOf, type Api } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const SECRET = 'for-the-owner-alone';
const COMPLETED = { type: 'run.completed' };

let stack: Stack;
let receiver: Receiver;

beforeAll(async () => {
  stack = await startStack({
    apps: ['sse', 'persister', 'webhook-dispatcher'],
    env: { RUNFEED_WEBHOOK_RETRY_SCHEDULE: '0.05' },
  });
  receiver = await Receiver.start(() => 500);
});
afterAll(() => Promise.all([stack?.stop(), receiver?.close()]));

const newTenant = () => `tenant-${randomUUID()}`;

async function openChannel(api: Api) {
  const reader = await api.open('/v1/channel');
  const [{ channel }] = await reader.waitFor(1);
  return { reader, channel, watch: (by: Api, watch: string[]) => by.post(`/v1/channel/${channel}`, { watch }) };
}

describe.each(['default', 'acme'])('the routes, with the ids of the tenant %s', (tenant) => {
  const run_id = newRunId();
  const labels = { chat: randomUUID() };
  const label = `label=chat:${labels.chat}`;
  const ids: Record<string, string> = { runId: run_id, chatId: labels.chat, requestId: 'q', tenantId: tenant };
  let owner: Api;
  let routes: string[];

  interface Attempt {
    /** What another tenant gets. */
    status: number;
    query?: string;
    body?: unknown;
    /** Text that the owner gets from the same request, and another tenant must not. */
    shows?: string;
    /** A root key may reach any tenant here, so only other keys are tried. */
    spansTenants?: boolean;
    /** Any other key gets 403. */
    needsRoot?: boolean;
  }

  const attempts = (): Record<string, Attempt> => ({
    'GET /v1/whoami': { status: 200, shows: `"tenant":"${tenant}"` },
    'POST /v1/tokens': { status: 200, body: { run_id } },
    'GET /v1/tenants': { status: 403, spansTenants: true },
    'GET /v1/tenants/{tenantId}': { status: 403, spansTenants: true },
    'PUT /v1/tenants/{tenantId}': { status: 403, body: { name: 'taken' }, spansTenants: true },
    'DELETE /v1/tenants/{tenantId}': { status: 403, spansTenants: true },
    'POST /v1/keys': { status: 403, body: { tenant, role: 'full' }, spansTenants: true },
    'GET /v1/keys': { status: 200, shows: ids.keyId },
    'DELETE /v1/keys/{keyId}': { status: 404, spansTenants: true },

    'GET /v1/runs': { status: 200, query: label, shows: run_id },
    'POST /v1/runs': { status: 201, body: { run_id } },
    'DELETE /v1/runs': { status: 202, query: label },
    'GET /v1/runs/{runId}': { status: 404, shows: SECRET },
    'GET /v1/runs/{runId}/summary': { status: 404, shows: 'last_sequence' },
    'PUT /v1/runs/{runId}': { status: 200, body: { labels: { chat: 'taken' } } },
    'DELETE /v1/runs/{runId}': { status: 404 },
    'POST /v1/runs/{runId}/events': { status: 200, body: COMPLETED },
    'POST /v1/events': { status: 200, body: [{ run_id, ...COMPLETED }] },
    'POST /v1/runs/{runId}/resume': { status: 200, body: {} },
    'POST /v1/runs/{runId}/cancel': { status: 404, body: {} },
    'POST /v1/runs/{runId}/inputs/{requestId}': { status: 404, body: { value: true } },
    'POST /v1/runs/{runId}/messages': { status: 404, body: { text: 'hello' } },
    'POST /v1/runs/{runId}/feedback': { status: 404, body: { score: 0 } },
    'GET /v1/runs/{runId}/feedback': { status: 404, shows: SECRET },
    'GET /v1/chats/{chatId}/feedback': { status: 200, shows: SECRET },
    'POST /v1/runs/{runId}/keepalive': { status: 200, body: { alive: false }, shows: 'running' },
    'POST /v1/keepalive': { status: 200, body: { runs: [{ run_id, alive: false, inbox: 0 }] }, shows: SECRET },
    'GET /v1/channel': { status: 200 },
    'POST /v1/channel/{channelId}': { status: 200, body: { watch: [run_id] } },
    'POST /v1/demo': { status: 202, body: { approval: true }, needsRoot: true },

    'GET /v1/runs/{runId}/events': { status: 404, shows: SECRET },
    'GET /v1/runs/{runId}/stream': { status: 200, shows: SECRET },
    'POST /v1/runs/{runId}/stream': { status: 200, body: {}, shows: SECRET },
    'GET /v1/stream': { status: 200, query: label, shows: SECRET },
    'GET /v1/sessions/{runId}/events': { status: 404, shows: SECRET },
    'GET /v1/sessions/{runId}/sse': { status: 200, shows: SECRET },
    'GET /v1/chats': { status: 200, shows: SECRET },
    'GET /v1/chats/{chatId}': { status: 404, shows: SECRET },
    'PATCH /v1/chats/{chatId}': { status: 404, body: { title: 'taken' } },
    'DELETE /v1/chats/{chatId}': { status: 404 },
    'GET /v1/chats/{chatId}/messages': { status: 200, shows: SECRET },
    'GET /v1/chats/{chatId}/stream': { status: 204, shows: SECRET },
    'POST /v1/chats/{chatId}/stream': { status: 404, body: { resume: [{ interruptId: 'q', status: 'cancelled' }] } },
    'POST /v1/chats/{chatId}/approvals': { status: 204, body: { claim_id: 'tab', denied: ['q'] } },
    'GET /v1/stats': { status: 200, query: label, shows: '"running":1' },

    'GET /v1/webhooks': { status: 200, shows: SECRET },
    'POST /v1/webhooks': { status: 201, body: { url: receiver.url, run_id } },
    'GET /v1/webhooks/{id}': { status: 404, shows: SECRET },
    'PATCH /v1/webhooks/{id}': { status: 404, body: { description: 'taken' } },
    'DELETE /v1/webhooks/{id}': { status: 404 },
    'POST /v1/webhooks/{id}/pause': { status: 404 },
    'POST /v1/webhooks/{id}/resume': { status: 404 },
    'POST /v1/webhooks/{id}/rotate': { status: 404, body: {} },
    'POST /v1/webhooks/{id}/test': { status: 404 },
    'POST /v1/webhooks/{id}/replay': { status: 404, body: { run_id } },
    'POST /v1/webhooks/{id}/dismiss': { status: 404, body: { run_id } },
    'GET /v1/webhooks/{id}/attempts': { status: 404, shows: `"${run_id}"` },
    'GET /v1/webhooks/{id}/dead-letters': { status: 404, shows: `"${run_id}"` },
  });

  beforeAll(async () => {
    owner = stack.api.in(tenant);
    const { paths } = (await owner.get('/openapi.json')).body;
    routes = Object.entries<object>(paths)
      .filter(([path]) => path.startsWith('/v1/'))
      .flatMap(([path, item]) => Object.keys(item).map((method) => `${method.toUpperCase()} ${path}`));
    ids.id = (await receiver.register(owner, { run_id, description: SECRET, types: ['input.requested'] })).id;
    ids.keyId = (await owner.post('/v1/keys', { role: 'read' })).body.id;
    ids.channelId = randomUUID();
    await owner.post('/v1/runs', { run_id, labels });
    await owner.publish(run_id, [delta(SECRET), { type: 'input.requested', data: { request_id: 'q' } }]);
    await owner.post(`${runPath(run_id)}/messages`, { text: SECRET });
    await owner.post(`${runPath(run_id)}/feedback`, { score: 1, comment: SECRET });
  });

  async function send(api: Api, route: string, { query = '', body }: Attempt) {
    const [method, template] = route.split(' ');
    const path = template.replace(/\{(\w+)\}/g, (_, name) => ids[name]);
    const abort = new AbortController();
    const init = { method, body: JSON.stringify(body), headers: { 'content-type': 'application/json' } };
    return new SseReader(await api.fetch(`${path}?${query}`, { ...init, signal: abort.signal }), abort);
  }

  async function ownersState() {
    const { description, status } = (await owner.get(`/v1/webhooks/${ids.id}`)).body;
    const keys = (await owner.get('/v1/keys')).body.data;
    const runs = (await owner.get('/v1/runs')).body.data.map((run) => run.run_id);
    return { run: await owner.run(run_id), description, status, keys, runs };
  }

  test('every route of the OpenAPI document is tried', () => {
    expect(Object.keys(attempts()).sort()).toEqual(routes.sort());
  });

  test('the owner gets what is its own, and never the key of a run', async () => {
    for (const [route, attempt] of Object.entries(attempts())) {
      if (!attempt.shows) continue;
      const reader = await until(async () => {
        const reader = await send(owner, route, attempt);
        await until(() => reader.closed || reader.raw.includes(attempt.shows!), route);
        await reader.close();
        return reader.raw.includes(attempt.shows!) && reader;
      }, route);
      expect(`${route} ${reader.raw} ${[...reader.response.headers]}`).not.toMatch(/\\u001f|%1F/);
    }
  });

  test.each(['root', 'managed'])('a %s key in another tenant reads and changes none of it', async (kind) => {
    const before = await ownersState();
    const tried = Object.entries(attempts()).filter(([, { spansTenants }]) => kind !== 'root' || !spansTenants);
    const outcomes = tried.map(async ([route, attempt]) => {
      // A tenant for each route, so that no request meets what another has made.
      let other = stack.api.in(newTenant());
      if (kind === 'managed') other = other.as((await other.post('/v1/keys', { role: 'full' })).body.key);
      const reader = await send(other, route, attempt);
      const { status, headers } = reader.response;
      if (headers.get('content-type')?.includes('event-stream')) {
        // The owner's events would have come before those of a run that begins only now.
        await other.post('/v1/runs', { run_id, labels });
        await other.publish(run_id, delta('its-own'));
        await until(() => /its-own|"channel"/.test(reader.raw), route);
        await reader.close();
      }
      await reader.done;
      if (route === 'POST /v1/demo' && kind === 'root')
        await until(() => other.run(JSON.parse(reader.raw).run_id), route, 10_000);
      if (route === 'POST /v1/tokens') {
        const holder = other.as(JSON.parse(reader.raw).token);
        expect((await holder.get(runPath(run_id))).status).toBe(404);
        expect((await holder.in(tenant).get(runPath(run_id))).status).toBe(403);
      }
      return `${route} ${status}${reader.raw.includes(attempt.shows ?? SECRET) ? ` shows ${reader.raw}` : ''}`;
    });
    expect(await Promise.all(outcomes.map((outcome) => outcome.catch(String)))).toEqual(
      tried.map(([route, { status, needsRoot }]) => `${route} ${needsRoot && kind !== 'root' ? 403 : status}`),
    );
    expect(await ownersState()).toEqual(before);
  });

  test("a managed key that names the owner's tenant is refused on every route", async () => {
    const { key } = (await stack.api.in(newTenant()).post('/v1/keys', { role: 'full' })).body;
    for (const [route, attempt] of Object.entries(attempts())) {
      const reader = await send(stack.api.as(key).in(tenant), route, attempt);
      await reader.close();
      expect(`${route} ${reader.response.status}`).toBe(`${route} 403`);
    }
  });
});

describe('two tenants that use the same ids', () => {
  const TENANTS = ['default', 'acme'];
  const inBoth = <T>(act: (api: Api, tenant: string) => Promise<T>) =>
    Promise.all(TENANTS.map((tenant) => act(stack.api.in(tenant), tenant)));

  test('share no cached answer, although their runs differ only in content', async () => {
    // Caches tell runs apart by their time of creation too, which would hide a missing tenant.
    const id = await until(async () => {
      const run_id = newRunId();
      const [one, other] = await inBoth((api) => api.post('/v1/runs', { run_id }));
      return one.body.created_at === other.body.created_at && run_id;
    }, 'two runs of the same millisecond');
    await inBoth((api, tenant) => {
      const shared = { timestamp: 1768473005, context: { message_id: `of-${tenant}` } };
      return api.publish(id, [
        ...range(1, 300).map((n) => delta(`of-${tenant}`, { id: `e${n}`, ...shared })),
        COMPLETED,
      ]);
    });
    const paths = ['', '/events', '/events?format=ag-ui', '/stream', '/stream?format=ag-ui&after=290'];
    for (const path of [...paths.map((end) => runPath(id) + end), `/v1/chats/${id}/messages`, `/v1/stream?run=${id}`]) {
      // The second read is served from the caches.
      for (let read = 0; read < 2; read++) {
        const owners = await inBoth(async (api) => [
          ...new Set((await api.get(path)).text.match(/of-(default|acme)/g)),
        ]);
        expect([path, owners]).toEqual([path, [['of-default'], ['of-acme']]]);
      }
    }
  });

  test('share no piped stream and no idempotency key', async () => {
    const run_id = newRunId();
    const pipe = (api: Api, index: number, item: object) =>
      api.post('/v1/events', [
        { run_id, idempotency_key: 'k', offset: index, events: [{ stream: 's', index, format: 'text', ...item }] },
      ]);
    await inBoth((api, tenant) => pipe(api, 0, { record: tenant }));
    const ends = await inBoth((api) => pipe(api, 1, { end: true }));
    expect(ends.map(({ body }) => body.runs[run_id].streams.s.text)).toEqual(TENANTS);
  });

  test('hear on a channel only of their own runs, although one root key holds both', async () => {
    const [shared, foreign, last] = [newRunId(), newRunId(), newRunId()];
    const [acme, other] = [stack.api.in('acme'), stack.api];
    const { reader, watch } = await openChannel(acme);
    await watch(other, [foreign]);
    await watch(acme, [shared]);
    await reader.waitFor(2);
    for (const id of [shared, foreign]) await other.publish(id, COMPLETED);
    await acme.publish(shared, COMPLETED);
    await watch(acme, [last]);
    await until(() => reader.raw.includes(last), 'the last notice');
    expect((await reader.close()).slice(1)).toEqual([shared, shared, last].map((run_id) => ({ run_id })));
  });

  test("find nothing with each other's cursors, or with a run's key for an id", async () => {
    const [id, labels] = [newRunId(), { user: randomUUID() }];
    const [acme, path] = [stack.api.in('acme'), `/v1/stream?label=user:${labels.user}`];
    await acme.post('/v1/runs', { run_id: id, labels });
    await acme.publish(id, delta(SECRET));
    const own = await acme.open(path);
    await until(() => own.raw.includes(SECRET), 'the event');
    await own.close();
    await acme.publish(id, delta(SECRET));

    const resumed = await stack.api.open(path, { 'last-event-id': own.frames.at(-1)!.id! });
    await stack.api.post('/v1/runs', { run_id: id, labels });
    await stack.api.publish(id, delta('its-own'));
    await until(() => resumed.raw.includes('its-own'), 'the event');
    expect(textOf(await resumed.close())).toBe('its-own');

    const key = encodeURIComponent(`acme\x1f${id}`);
    expect((await stack.api.get(`/v1/runs/${key}`)).body.code).toBe('invalid_run_id');
    expect((await stack.api.get(`/v1/chats/${key}/messages`)).body.data).toEqual([]);
    expect((await stack.api.get(`/v1/chats/${key}/stream`)).status).toBe(204);
  });

  test('are told apart in SQL', async () => {
    const id = newRunId();
    await inBoth((api, tenant) => api.publish(id, [delta(tenant), COMPLETED]));
    const select = `SELECT tenant, runfeed.tenant_of(run_id) AS named, text, run_id = runfeed.run_key(tenant, $1) AS same
                      FROM runfeed.messages JOIN runfeed.runs USING (run_id)
                     WHERE runfeed.id_of(run_id) = $1 ORDER BY tenant DESC`;
    await until(async () => (await stack.query(select, [id])).length === 2, 'both rows');
    expect(await stack.query(select, [id])).toEqual(
      TENANTS.map((tenant) => ({ tenant, named: tenant, text: tenant, same: true })),
    );
  });

  const step = fc.record({
    tenant: fc.constantFrom(...TENANTS),
    run: fc.constantFrom('a', 'b', 'c'),
    action: fc.constantFrom('publish', 'publish', 'publish', 'publish', 'label', 'complete', 'cancel', 'delete'),
    /** An idempotency key, or a label's value. */
    word: fc.constantFrom('x', 'y', 'z'),
  });
  type Step = typeof step extends fc.Arbitrary<infer Value> ? Value : never;

  /** Gives the answers to the steps, then all that can be read, without what differs from one play to the next. */
  async function play(api: Api, steps: Step[], chat: string) {
    const seen: unknown[] = [];
    for (const { tenant, run, action, word } of steps) {
      const path = runPath(`${chat}-${run}`);
      const { status, body } = await {
        publish: () => api.post(`${path}/events`, delta(`${tenant} ${word}`), { 'idempotency-key': word }),
        label: () => api.request('PUT', path, { labels: { chat, word } }),
        complete: () => api.post(`${path}/events`, COMPLETED),
        cancel: () => api.post(`${path}/cancel`, {}),
        delete: () => api.request('DELETE', path),
      }[action]();
      seen.push([action, status, body?.code, body?.last_sequence]);
    }
    // A chat waits for Postgres, which the list does not.
    const messages = (await api.get(`/v1/chats/${chat}/messages`)).body.data;
    seen.push(messages.map(({ run_id, text }) => `${run_id} ${text}`).sort());
    const listed = (await api.get(`/v1/runs?label=chat:${chat}`)).body.data;
    seen.push(listed.map(({ run_id, status, labels }) => `${run_id} ${status} ${labels.word}`).sort());
    for (const run of ['a', 'b', 'c']) {
      const { code, status, text, labels, last_sequence } = (await api.get(runPath(`${chat}-${run}`))).body;
      seen.push({ code, status, text, labels, last_sequence });
    }
    return seen;
  }

  test('each see what a tenant sees that takes the same steps alone', async () => {
    const property = fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 40, size: 'max' }), async (steps) => {
      const chat = randomUUID();
      const stepsOf = (tenant: string) => steps.filter((each) => each.tenant === tenant);
      // Under other ids, so that a tenant that is forgotten cannot spoil both plays alike.
      const alone = inBoth(async (_, tenant) => {
        const own = randomUUID();
        return JSON.stringify(await play(stack.api.in(newTenant()), stepsOf(tenant), own)).replaceAll(own, chat);
      });
      const together = inBoth(async (api, tenant) => JSON.stringify(await play(api, stepsOf(tenant), chat)));
      const [got, expected] = await Promise.all([together, alone]);
      expect(got).toEqual(expected);
    });
    await fc.assert(property, { seed: Number(process.env.SEED ?? 20260115), numRuns: Number(process.env.SEEDS ?? 5) });
  });
});
