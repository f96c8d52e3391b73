import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
beforeAll(async () => {
  stack = await startStack({ env: { RUNFEED_REPLAY_WINDOW: '1' } });
});
afterAll(() => stack.stop());

async function publish(api, run_id: string, labels: object, { ends = true } = {}) {
  await api.post('/v1/runs', { run_id, labels });
  const generation = { type: 'llm.generation', data: { model: 'm', usage: { input_tokens: 10, output_tokens: 1 } } };
  await api.publish(run_id, ends ? [generation, { type: 'run.completed' }] : [generation]);
}

const statusOf = async (api, runId: string) => (await api.get(`/v1/runs/${runId}`)).status;
const tokensOf = async (api, query = '') => (await api.get(`/v1/stats${query}`)).body.models[0]?.input_tokens ?? 0;

async function tablesWith(text: string) {
  const found = [];
  for (const { tablename } of await stack.query("SELECT tablename FROM pg_tables WHERE schemaname = 'runfeed'")) {
    const rows = await stack.query(`SELECT FROM runfeed.${tablename} t WHERE strpos(t::text, $1) > 0`, [text]);
    if (rows.length > 0) found.push(tablename);
  }
  return found;
}
const untilNowhere = (text: string) => until(async () => (await tablesWith(text)).length === 0, `no ${text}`, 20_000);

test.each(['', '?label=', '?keep_usage=true', '?label=a:1&status=failed', '?label=a:1&label=a:2'])(
  'DELETE /v1/runs%s is refused',
  async (query) => expect((await stack.api.request('DELETE', `/v1/runs${query}`)).status).toBe(400),
);

test('an erasure outlasts a restart, and takes the runs from before it, though Postgres lacked them', async () => {
  const [kept, dropped, bystander] = ['kept', 'dropped', 'bystander'].map((tenant) => stack.api.in(tenant));
  const persister = stack.apps.persister!;
  await persister.process.stop();
  for (const api of [kept!, dropped!]) {
    await publish(api, 'ended', { user: 'seven', mail: 'private-value' });
    await publish(api, 'running', { user: 'seven', mail: 'private-value' }, { ends: false });
    await publish(api, 'other', { user: 'eight' });
  }
  await publish(bystander, 'ended', { user: 'seven' });
  const erase = (api, query = '') => api.request('DELETE', `/v1/runs?label=user:seven${query}`);
  const answers = [await erase(kept, '&keep_usage=true'), await erase(kept, '&keep_usage=true'), await erase(dropped)];
  expect(answers.map(({ status }) => status)).toEqual([202, 202, 202]);
  await publish(kept, 'later', { user: 'seven' });
  await persister.restart();

  await until(async () => (await stack.query('SELECT FROM runfeed.erasures')).length === 0, 'the erasures');
  await untilNowhere('private-value');
  const statuses = (api, ...runIds: string[]) => Promise.all(runIds.map((runId) => statusOf(api, runId)));
  expect(await statuses(kept, 'ended', 'running', 'other', 'later')).toEqual([410, 410, 200, 200]);
  expect(await statuses(dropped, 'ended', 'running', 'other')).toEqual([410, 410, 200]);
  expect(await statuses(bystander, 'ended')).toEqual([200]);
  await until(async () => (await stack.query('SELECT FROM runfeed.stats_queue')).length === 0, 'the statistics');
  expect(await Promise.all([kept, dropped, bystander, stack.api].map((api) => tokensOf(api)))).toEqual([40, 10, 10, 0]);
  expect(await tokensOf(kept, '?label=user:seven')).toBe(10);
});

test('an erased tenant is left in no table, and a retention applies to its own tenant alone', async () => {
  const [leaving, brief] = [stack.api.in('leaving'), stack.api.in('brief')];
  await stack.api.post('/v1/keys', { tenant: 'leaving', role: 'full' });
  await stack.api.request('PUT', '/v1/tenants/brief', { retention: 1 });
  await leaving.post('/v1/webhooks', { url: 'http://127.0.0.1/', types: ['never'] });
  for (const api of [leaving, brief, stack.api]) await publish(api, 'r', { user: '1' });
  await publish(leaving, 'running', {}, { ends: false });
  await leaving.request('DELETE', '/v1/runs?label=user:1&keep_usage=true');
  await until(async () => (await statusOf(leaving, 'r')) === 410, 'the erasure by label');
  expect(await tablesWith('leaving')).toEqual(expect.arrayContaining(['run_stats', 'api_keys', 'webhook_endpoints']));

  expect((await stack.api.request('DELETE', '/v1/tenants/leaving')).status).toBe(202);
  await untilNowhere('leaving');
  await until(async () => (await statusOf(brief, 'r')) !== 200, 'the retention');
  expect(await statusOf(stack.api, 'r')).toBe(200);
});
