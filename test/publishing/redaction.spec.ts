// Plants secrets by every way into the log, and searches all that Runfeed stores and sends for them.
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inflateRawSync } from 'node:zlib';
import { connect } from '#libs/emitter';
import { draftFromJson, runKey } from '#libs/events';
import { RunLog } from '#libs/log';
import { delta, newRunId, runPath, textOf } from '../support/api.js';
import { OtlpReceiver } from '../support/otlp-receiver.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const token = `ghp_${randomBytes(18).toString('hex')}`;
const ticket = `TICKET-${randomBytes(8).toString('hex')}`;
const secret = `${token} ${ticket}`;
const HIDDEN = '[REDACTED] [REDACTED]';

let stack: Stack;
beforeAll(async () => {
  stack = await startStack({
    apps: ['sse', 'persister', 'webhook-dispatcher'],
    env: { RUNFEED_REDACT: 'secrets,x{9,}' },
  });
  // The second rule matches a question's digest, which must stay.
  const put = await stack.api.request('PUT', '/v1/tenants/acme', { redact: ['TICKET-[0-9a-f]+', '^[0-9a-f]{32}$'] });
  expect(put.status).toBe(200);
});
afterAll(() => stack.stop());

const feedAt = (url: string) => connect({ url, apiKey: API_KEY, tenant: 'acme' });

function natsFiles() {
  const entries = readdirSync(stack.nats.directory, { recursive: true, withFileTypes: true });
  return entries
    .filter((entry) => entry.name.endsWith('.blk'))
    .map(({ parentPath, name }) => readFileSync(join(parentPath, name), 'latin1'))
    .join();
}

async function postgresDump() {
  const tables = await stack.query("SELECT tablename FROM pg_tables WHERE schemaname = 'runfeed'");
  const rows = await Promise.all(tables.map(({ tablename }) => stack.query(`SELECT * FROM runfeed.${tablename}`)));
  const cells = rows.flat().flatMap((row) => Object.entries(row));
  return cells
    .map(([column, value]) =>
      Buffer.isBuffer(value) ? String(column === 'pieces' ? inflateRawSync(value) : value) : JSON.stringify(value),
    )
    .join();
}

async function plantWithEmitter(url: string) {
  const [feed, id] = [await feedAt(url), newRunId()];
  const answering = until(async () =>
    (
      await stack.api
        .in('acme')
        .history(id)
        .catch(() => [])
    ).some(({ type }) => type === 'input.requested'),
  ).then(async () => {
    await stack.api.in('acme').post(`${runPath(id)}/messages`, { text: secret });
    await stack.api.in('acme').post(`${runPath(id)}/inputs/q`, { value: secret });
  });
  await feed
    .run({ id, resume: true, data: { input: secret }, context: { agent: secret } }, async (run) => {
      for (const text of ['marker-in-delta ', secret, '!']) run.text(text);
      run.checkpoint('saved', { [token]: secret });
      await run.tool('read', { path: secret }, () => `${'long '.repeat(200_000)}${secret}`);
      await run.step('fails', () => Promise.reject(new Error(secret))).catch(() => undefined);
      expect(await run.ask({ request_id: 'q', prompt: secret })).toBe(HIDDEN);
      return secret;
    })
    .finally(() => Promise.all([answering, feed.close()]));
  return id;
}

async function plantOverHttp() {
  const [api, id] = [stack.api.in('acme'), newRunId()];
  const escaped = secret.replace(/./g, (letter) => `\\u00${letter.charCodeAt(0).toString(16)}`);
  await api.publish(id, `{"type":"custom:escaped","data":{"text":"${escaped}"}}`);
  await api.publish(id, { type: 'CUSTOM', name: 'n', value: 1, rawEvent: { secret } }, {}, '?format=ag-ui');
  expect(await api.history(id, 'format=ag-ui')).toContainEqual(
    expect.objectContaining({ rawEvent: { secret: HIDDEN } }),
  );
  await api.post(`${runPath(id)}/cancel`, { reason: secret });
  return id;
}

test('no planted secret is in NATS, Postgres, webhooks or traces', async () => {
  const [hooks, traces, api] = [await Receiver.start(), await OtlpReceiver.start(), stack.api.in('acme')];
  try {
    await hooks.register(api, { types: ['*'] });
    await api.post('/v1/webhooks', { url: traces.url, format: 'otlp', include_content: true, batch: { max_wait: 0 } });
    const ids = await Promise.all([plantWithEmitter(stack.url), plantWithEmitter(stack.nats.url), plantOverHttp()]);
    const ended = "SELECT 1 FROM runfeed.runs WHERE status <> 'running'";
    await until(async () => (await stack.query(ended)).length === ids.length);
    await until(
      () => hooks.events().filter(({ type }) => /^run\.(completed|cancelled)/.test(type)).length === ids.length,
    );
    await until(
      () =>
        traces.exports.flatMap(({ spans }) => spans).filter((span) => span.attributes['runfeed.kind'] === 'run')
          .length === ids.length,
    );

    const [nats, postgres] = [natsFiles(), await postgresDump()];
    const sent = [hooks.arrivals, traces.exports].map((all) => all.map(({ body }) => String(body)).join());
    for (const stored of [nats, postgres]) expect(stored.includes('marker-in-delta')).toBe(true);
    for (const text of [nats, postgres, ...sent])
      expect([HIDDEN, token, ticket].map((part) => text.includes(part))).toEqual([true, false, false]);
  } finally {
    await Promise.all([hooks.close(), traces.close()]);
  }
});

test("a tenant's own rules are for it alone, and a retry stores nothing twice", async () => {
  const id = newRunId();
  const plainText = { 'idempotency-key': 'text', 'runfeed-offset': '0', 'content-type': 'text/plain' };
  for (let tries = 0; tries < 2; tries++) {
    await stack.api.publish(id, delta(secret, { id: 'own' }));
    await stack.api.publish(id, delta(token), { 'idempotency-key': 'k' });
  }
  expect(textOf(await stack.api.history(id))).toBe(`[REDACTED] ${ticket}[REDACTED]`);

  // Offsets count the characters as they were sent, and one for the end of a body.
  const other = newRunId();
  await stack.api.post(`${runPath(other)}/events?format=text`, `${token} a`, plainText);
  await stack.api.post(`${runPath(other)}/events?format=text`, `${token} a.${token}`, plainText);
  expect(textOf(await stack.api.history(other))).toBe('[REDACTED] a[REDACTED]');
});

test('a question that was stored redacted is not asked again by the next attempt', async () => {
  const [feed, id] = [await feedAt(stack.url), newRunId()];
  const attempt = () =>
    feed.run({ id, resume: true }, (run) => run.approve({ request_id: 'q', prompt: `Use ${token}?`, suspend: true }));
  await expect(attempt()).rejects.toMatchObject({ code: 'run_suspended' });
  await stack.api.in('acme').post(`${runPath(id)}/inputs/q`, { value: true });
  expect(await attempt().finally(() => feed.close())).toBe(true);
});

describe.each(['HTTP', 'NATS'])('a redacted question over %s', (transport) => {
  /** Approves the first question. Gives what another worker then gets for the second. */
  async function retry(first, second, options = {}, secondOptions = options) {
    const [url, id] = [transport === 'HTTP' ? stack.url : stack.nats.url, newRunId()];
    const attempt = async (fields, given) => {
      const feed = await connect({ url, apiKey: API_KEY, tenant: 'acme', ...given });
      return feed
        .run({ id, resume: true }, (run) => run.approve({ request_id: 'q', ...fields, suspend: true }))
        .catch(({ code }) => code)
        .finally(() => feed.close());
    };
    expect(await attempt(first, options)).toBe('run_suspended');
    await stack.api.in('acme').post(`${runPath(id)}/inputs/q`, { value: true });
    return attempt(second, secondOptions);
  }

  test("does not get another's answer", async () => {
    expect(await retry({ prompt: 'Close TICKET-a?' }, { prompt: 'Close TICKET-b?' })).toBe('run_suspended');
    const redact = (event) => (event.data.prompt ? { ...event, data: { prompt: '***' } } : event);
    expect(await retry({ prompt: 'a' }, { prompt: 'b' }, { redact })).toBe('run_suspended');
    expect(await retry({ prompt: 'a' }, { prompt: 'a' }, { redact })).toBe(true);
  });

  test('is recognised with a redacted key', async () => {
    expect(await retry({ close: { [ticket]: 1, b: 2 } }, { close: { b: 2, [ticket]: 1 } })).toBe(true);
  });

  if (transport === 'HTTP')
    test('is asked anew under another credential, unlike a plain one', async () => {
      const apiKey = (await stack.api.post('/v1/keys', { tenant: 'acme', role: 'full' })).body.key;
      expect(await retry({ prompt: ticket }, { prompt: ticket }, {}, { apiKey })).toBe('run_suspended');
      expect(await retry({ prompt: 'a' }, { prompt: 'a' }, {}, { apiKey })).toBe(true);
    });
});

test('a pattern that RE2 cannot take is refused with the cause', async () => {
  const { status, body } = await stack.api.request('PUT', '/v1/tenants/acme', { redact: ['(?<=a)b'] });
  expect([status, body.detail]).toEqual([400, expect.stringContaining('lookarounds')]);
});

test('the persister reports a writer that applies no rules, as an older emitter on NATS', async () => {
  const { process } = stack.apps.persister!;
  expect(process.output).not.toContain('without redaction');
  const [log, id] = [await RunLog.connect({ url: stack.nats.url }), newRunId()];
  await log.append(runKey('acme', id), { events: [draftFromJson(id, delta('a'))] }).finally(() => log.close());
  await process.waitForOutput(new RegExp(`${id}.*events were stored without redaction`));
});

test('an emitter on NATS that has not got the rules writes nothing until an app tells them', async () => {
  for (const { process } of Object.values(stack.apps)) await process.stop();
  const retries: string[] = [];
  const feed = await connect({ url: stack.nats.url, onRetry: ({ message }) => retries.push(message) });
  const id = newRunId();
  const done = feed.run(id, (run) => run.text(token)).finally(() => feed.close());
  await until(() => retries.length > 0);
  expect(retries[0]).toContain('redaction');
  await stack.sse.restart();
  await done;
  expect(textOf(await stack.api.history(id))).toBe('[REDACTED]');
});
