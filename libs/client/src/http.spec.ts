import { createClient } from './client.js';

test("a JWT is sent as the token, and a root key's tenant in its header", async () => {
  const sent: unknown[] = [];
  const fetch = async (_url, { headers }) => (sent.push(headers), Response.json({}));
  await createClient({ fetch, token: 'a.b.c' }).cancel('run');
  await createClient({ fetch, apiKey: 'root', tenant: 'acme' }).cancel('run');
  expect(sent).toEqual([{ authorization: 'Bearer a.b.c' }, { authorization: 'Bearer root', 'runfeed-tenant': 'acme' }]);
});

test('a tenant that no header can hold ends a stream with an error', async () => {
  const fetch = async (_url, { headers }) => new Response(null, { status: 204, headers });
  const events = createClient({ fetch, apiKey: 'root', tenant: '東京' }).events('run');
  await expect(events.next()).rejects.toMatchObject({ status: 400, message: "A tenant's id must be printable ASCII." });
});
