import { jest } from '@jest/globals';
import { createClient, RunfeedChatTransport } from './index.js';

const EVENT = 'id: 1\ndata: {"run_id":"run","sequence":1,"type":"text.delta","data":{"text":"Hi"}}\n\n';
const POLLED = 'event: poll\ndata: {}\n\n';
const never = () => new Promise<never>(() => undefined);
const fails = (message: string) => () => {
  throw new TypeError(message);
};

let warn;
let urls: string[];
let stop: AbortController;
beforeEach(() => {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask'] });
  warn = jest.spyOn(console, 'warn').mockImplementation(() => undefined);
  [urls, stop] = [[], new AbortController()];
});
afterEach(async () => {
  stop.abort();
  await jest.advanceTimersByTimeAsync(10);
  jest.useRealTimers();
  jest.restoreAllMocks();
});

/** Sends one event, and keeps a stream open until it is aborted. */
async function server(url, { signal }) {
  urls.push(url);
  if (url.includes('poll=')) return new Response(EVENT + POLLED);
  const start = (stream) => {
    stream.enqueue(new TextEncoder().encode(EVENT));
    signal.addEventListener('abort', () => stream.error(signal.reason));
  };
  return new Response(new ReadableStream({ start }));
}

function show(store) {
  const states = new Set<string>();
  const leave = store.subscribe(() => states.add(store.getSnapshot().connection));
  stop.signal.addEventListener('abort', leave);
  return { states, leave, now: store.getSnapshot };
}

describe.each([
  ['a token function that throws', { token: fails('no session') }, /no session/],
  ['a token that never comes', { token: never }, /nothing in 8 s/],
  ["a proxy's page as the token", { token: () => '<html>\n<h1>502 Bad Gateway</h1>' }, /web page.*502 Bad Gateway/],
  ['an empty token', { token: () => '' }, /an empty string/],
  ['an object as the token', { token: () => ({ token: 'secret' }) }, /object, not a string/],
  ['two lines as the token', { token: () => 'secret\nsecret' }, /line break/],
  ['a bad url', { url: 'no url', fetch: undefined }, /no url/],
  ['a fetch that throws', { fetch: fails('Illegal invocation') }, /Illegal invocation/],
  [
    'a page at the url',
    { fetch: async () => new Response('', { headers: { 'content-type': 'text/html' } }) },
    /html|JSON/,
  ],
  ['a frame that is no JSON', { fetch: async () => new Response('id: 1\ndata: {oops\n\n') }, /JSON/],
])('%s', (_, given, cause) => {
  const options = { fetch: server, ...given };

  test.each(['store', 'chat'])('is the problem of a %s', async (kind) => {
    const { now } = show(createClient(options)[kind]('run'));
    await jest.advanceTimersByTimeAsync(9_000);
    expect(now()).toMatchObject({ connection: 'retrying', problem: { message: expect.stringMatching(cause) } });
    expect(now().problem.message).not.toContain('secret');
  });

  test.each([
    ['events', (signal) => createClient(options).events('run', { signal }).next()],
    ['watch', (signal) => createClient(options).watch({ a: 1 }, { signal }).next()],
    ['follow', (signal) => new RunfeedChatTransport(options).follow({ id: 'chat' }, signal)],
  ])('gives one warning in %s', async (_, read) => {
    void read(stop.signal);
    await jest.advanceTimersByTimeAsync(9_000);
    expect(warn.mock.calls.map(([text]) => text)).toEqual([expect.stringMatching(cause)]);
  });
});

test.each([never, fails('not yet'), () => ''])('a token function that failed is called again (%#)', async (first) => {
  const token = jest.fn(() => 'good\n').mockImplementationOnce(first);
  const { now } = show(createClient({ fetch: server, token }).store('run'));
  await jest.advanceTimersByTimeAsync(9_000);
  expect(now()).toMatchObject({ text: 'Hi', connection: 'open', problem: undefined });
});

describe('in a browser', () => {
  let document;
  beforeEach(() => {
    const held = new Set();
    const request = async (name, _, granted) => {
      if (held.has(name)) return granted(null);
      held.add(name);
      await granted({});
      held.delete(name);
    };
    document = Object.assign(new EventTarget(), { hidden: false });
    for (const [name, value] of Object.entries({ document, navigator: { locks: { request } } }))
      Object.defineProperty(globalThis, name, { value, configurable: true });
  });
  afterEach(() => ['document', 'navigator'].forEach((name) => delete globalThis[name]));

  const openTab = () => show(createClient({ url: 'https://runfeed.test', fetch: server }).store('run'));
  const streams = () => urls.filter((url) => !url.includes('poll=')).length;

  test('a third stream polls, and takes the slot that comes free', async () => {
    const [first, , third] = [openTab(), openTab(), openTab()];
    await jest.advanceTimersByTimeAsync(3_000);
    expect([streams(), third.now().text]).toEqual([2, 'Hi']);
    first.leave();
    await jest.advanceTimersByTimeAsync(3_000);
    expect([streams(), third.now().text, ...third.states]).toEqual([3, 'Hi', 'open']);
  });

  test('a hidden tab gives up its slot until it is shown', async () => {
    const { states } = openTab();
    await jest.advanceTimersByTimeAsync(10);
    for (const hidden of [true, false]) {
      Object.assign(document, { hidden }).dispatchEvent(new Event('visibilitychange'));
      await jest.advanceTimersByTimeAsync(10);
    }
    expect([urls.map((url) => url.includes('poll=0')), ...states]).toEqual([[false, true, false], 'open']);
  });

  test('over HTTP/2 every stream stays open', async () => {
    const entries = [{ name: 'https://runfeed.test/v1/stream', nextHopProtocol: 'h2' }];
    jest.spyOn(performance, 'getEntriesByType').mockReturnValue(entries);
    for (let tab = 0; tab < 5; tab++) openTab();
    await jest.advanceTimersByTimeAsync(3_000);
    expect([streams(), urls.length]).toEqual([5, 5]);
  });
});
