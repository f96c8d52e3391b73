import { RunfeedChatTransport } from './transport.js';

test('works through a proxy, as in a reactive store', async () => {
  const fetch = async () => new Response(null, { status: 204 });
  const transport = new Proxy(new RunfeedChatTransport({ fetch }), {});
  expect(await transport.reconnectToStream({ chatId: 'c1' })).toBeNull();
});
