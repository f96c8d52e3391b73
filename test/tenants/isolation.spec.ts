import { delta, textOf } from '../support/api.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
beforeAll(async () => void (stack = await startStack()));
afterAll(() => stack.stop());

test('tenants that use the same ids each read their own', async () => {
  const tenants = ['default', 'acme'];
  for (const tenant of tenants) {
    const api = stack.api.in(tenant);
    await api.post('/v1/runs', { run_id: 'r', labels: { chat: 'c' } });
    await api.publish('r', [delta(tenant), { type: 'run.completed' }]);
  }
  for (const tenant of tenants) {
    const api = stack.api.in(tenant);
    expect(textOf(await api.stream('r').then(({ done }) => done))).toBe(tenant);
    expect((await api.get('/v1/chats/c/messages')).body.data).toMatchObject([{ run_id: 'r', text: tenant }]);
    const list = await until(async () => (await api.get('/v1/runs?label=chat:c')).body.data, 'the list');
    expect(list).toMatchObject([{ run_id: 'r' }]);
  }
});
