import { setImmediate } from 'node:timers/promises';
import { RunfeedStreamTransport } from './transport.js';

const frame = (event, data, id?) => `event: ${event}\n${id ? `id: ${id}\n` : ''}data: ${JSON.stringify(data)}\n\n`;
const sse = (...frames) => new Response(frames.join(''), { headers: { 'content-type': 'text/event-stream' } });
const END = frame('end', null);
const INTERRUPT = frame('values', { __interrupt__: [{ id: 'q' }] }, 2);

/** It gives the responses in turn, and notes the requests. */
function transportWith(...responses: Response[]) {
  const requests: { url: string; cursor?: string; body: unknown }[] = [];
  const fetch = async (url, { headers, body }) => {
    requests.push({ url, cursor: headers['last-event-id'], body: body && JSON.parse(body) });
    return responses.shift()!;
  };
  const transport = new RunfeedStreamTransport({ api: '/runs', fetch });
  const submit = async (payload) => {
    const given = { ...payload, config: { configurable: { thread_id: 't' } }, signal: new AbortController().signal };
    const data: unknown[] = [];
    for await (const each of await transport.stream(given)) if (each.data !== null) data.push(each.data);
    return data;
  };
  return { transport, requests, submit };
}

test('a stream that is cut inside an event goes on without loss or repeat', async () => {
  const { requests, submit } = transportWith(
    Response.json({ run_id: 'r' }),
    sse(frame('messages', 'a', 1), frame('messages', 'b'), frame('error', { error: 'stream_interrupted' })),
    sse(frame('messages', 'b'), frame('values', 'c', 2), END),
  );
  expect(await submit({ input: {} })).toEqual(['a', 'b', 'c']);
  expect(requests.map(({ cursor }) => cursor)).toEqual([undefined, undefined, '1']);
});

test('an answer names its interrupt, and is not sent again once it is taken', async () => {
  const { requests, submit } = transportWith(
    Response.json({ run_id: 'r' }),
    sse(INTERRUPT),
    Response.json({ status: 'running', waiting: 'input' }),
    sse(frame('values', 'a', 3)),
    sse(END),
  );
  await submit({ input: {} });
  expect(await submit({ command: { resume: false } })).toEqual(['a']);
  expect(requests.slice(3).map(({ body }) => body.command)).toEqual([{ resume: { q: false } }, {}]);
});

test("an answer goes to the app's route if the run that asked has ended", async () => {
  const { requests, submit } = transportWith(
    ...[Response.json({ run_id: 'r' }), sse(INTERRUPT), Response.json({ status: 'completed' })],
    ...[Response.json({ run_id: 's' }), sse(END)],
  );
  await submit({ input: {} });
  await submit({ command: { resume: 1 } });
  expect(requests.slice(3)).toMatchObject([
    { url: '/runs', body: { command: { resume: 1 } } },
    { url: expect.stringContaining('/runs/s/') },
  ]);
  expect(requests[4].body.command).toEqual({});
});

test('an answer that failed goes to the run that waits when it is given again', async () => {
  const { requests, submit } = transportWith(
    ...[Response.json({ run_id: 'r' }), sse(INTERRUPT), Response.json({ detail: 'Expired.' }, { status: 401 })],
    ...[Response.json({ status: 'running', waiting: 'input' }), sse(END)],
  );
  await submit({ input: {} });
  await expect(submit({ command: { resume: 1 } })).rejects.toThrow('Expired.');
  await submit({ command: { resume: 1 } });
  expect(requests[4]).toMatchObject({
    url: expect.stringContaining('/runs/r/'),
    body: { command: { resume: { q: 1 } } },
  });
});

test.each([
  ['that is stopped', false, ['/runs', '/v1/runs/r/cancel']],
  ['of a thread that the page has left', true, ['/runs']],
])('cancel, for a run %s', async (_, isLater, urls) => {
  const { transport, requests } = transportWith(Response.json({ run_id: 'r' }), Response.json({}));
  const request = new AbortController();
  await transport.stream({ input: {}, signal: request.signal });
  request.abort();
  if (isLater) await setImmediate();
  transport.cancel();
  await setImmediate();
  expect(requests.map(({ url }) => url)).toEqual(urls);
});
