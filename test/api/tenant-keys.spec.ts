import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
beforeAll(async () => void (stack = await startStack({ apps: ['sse'] })));
afterAll(() => stack.stop());

test('a tenant keeps the fields that a PUT leaves out, and null resets one', async () => {
  const put = async (body: object) => (await stack.api.request('PUT', '/v1/tenants/a%2Fb', body)).body;
  const settings = { name: 'Acme', limits: { running_runs: 2 }, retention: 60, redact: ['secrets'] };
  expect(await put(settings)).toMatchObject({ id: 'a/b', erasing: false, ...settings });
  expect(await put({ name: 'Acme Ltd' })).toMatchObject({ ...settings, name: 'Acme Ltd' });
  const { name, limits, retention, redact } = await put({ limits: null, retention: null, redact: null });
  expect([name, limits, retention, redact]).toEqual(['Acme Ltd', {}, null, []]);
});
