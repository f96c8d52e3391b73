// This module takes one load through each route and worker. It parses no large body, so that it holds up nothing itself.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Api, delta, newRunId, range } from '../../test/support/api.js';
import { until } from '../../test/support/servers.js';
import type { LiveRunfeed } from '../systems/runfeed.js';
import type { Scope } from '../systems/system.js';
import type { Load } from './dimensions.js';

const TIMEOUT = 20_000;
const REFUSALS = [413, 429, 503];
/** The last text of every run. A read that lacks it is not whole. */
const LAST_WORD = 'THE_LAST_WORD';
const END = { type: 'run.completed', data: {} };

export class Refusal extends Error {
  constructor(readonly status: number) {
    super(`refused with ${status}`);
  }
}

/** What a step is called, and what is timed. Steps of one list run at once. */
export type Steps = Record<string, () => Promise<unknown>>;

/** Reads to the end, or on a stream that stays open as far as `expected`. Gives the body's first and last characters. */
async function drain(
  api: Api,
  path: string,
  expected: string,
  init: RequestInit = {},
  staysOpen = false,
): Promise<string> {
  const response = await api.fetch(path, { ...init, signal: AbortSignal.timeout(TIMEOUT) } as never);
  if (!response.ok) {
    const detail = await response.text();
    throw REFUSALS.includes(response.status) ? new Refusal(response.status) : new Error(detail);
  }
  let [head, tail, found] = ['', '', false];
  for await (const chunk of response.body ?? []) {
    const text = tail + Buffer.from(chunk as Uint8Array).toString('latin1');
    [head, tail] = [head || text.slice(0, 200), text.slice(-400)];
    found ||= text.includes(expected);
    if (found && staysOpen) break;
  }
  if (!found) throw new Error(`the answer lacks ${expected}, and ends in ${JSON.stringify(tail.slice(-200))}`);
  return head + tail;
}

/** Notes the path of each request that carries a run's last word. */
async function startReceiver(scope: Scope): Promise<{ url: string; reached: Set<string> }> {
  const reached = new Set<string>();
  const server = createServer((request, response) => {
    let tail = '';
    request.setEncoding('latin1').on('data', (text: string) => {
      if ((tail + text).includes(LAST_WORD)) reached.add(request.url!);
      tail = text.slice(-LAST_WORD.length);
    });
    request.on('end', () => response.end());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  scope.defer(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, reached };
}

/** The steps in order. `relay` stores the run that the others read. */
export async function stepsFor(
  scope: Scope,
  { url, apiKey, database }: LiveRunfeed,
  { events, labels: labelCount = 1, readers = 1, endpoints = 1 }: Load,
): Promise<Record<'relay' | 'publish' | 'read', Steps[]>> {
  const api = new Api(url, apiKey);
  const id = newRunId();
  const [run, open] = [`/v1/runs/${id}`, `${id}-open`];
  const labels = { chat: id, ...Object.fromEntries(range(2, labelCount).map((n) => [`label${n}`, id])) };
  const byLabel = Object.entries(labels)
    .map(([name, value]) => `label=${name}:${value}`)
    .join('&');
  const send = (method: string, path: string, body?: object): Promise<string> =>
    drain(api, path, '"', { method, body: JSON.stringify(body) });
  await send('PUT', run, { labels });
  await send('PUT', `/v1/runs/${open}`, { labels: { ...labels, chat: open } });

  const receiver = await startReceiver(scope);
  const addEndpoint = async (path: string, fields: object): Promise<void> => {
    const { status, text, body } = await api.post('/v1/webhooks', { url: receiver.url + path, labels, ...fields });
    if (status !== 201) throw new Error(`An endpoint was refused: ${text}`);
    scope.defer(() => api.request('DELETE', `/v1/webhooks/${body.id}`).catch(() => undefined));
  };
  const hooks = range(1, endpoints).map((n) => `/${n}`);
  for (const path of hooks) await addEndpoint(path, { types: ['*'], batch: { max_events: 500, max_wait: 0.05 } });
  await addEndpoint('/traces', { format: 'otlp', include_content: true });

  const all = [...events, delta(LAST_WORD), { ...END, data: { output: LAST_WORD } }];
  const lines = (list: object[]): Buffer => Buffer.from(list.map((event) => JSON.stringify(event)).join('\n'));
  const post =
    (path: string, body: Buffer, type = 'application/json') =>
    (): Promise<string> =>
      drain(api, path, '"first_sequence"', { method: 'POST', body: body as never, headers: { 'content-type': type } });
  const stored = (table: string) => (): Promise<unknown> => {
    const sql = `SELECT FROM runfeed.${table} WHERE run_id = $1 AND status = 'completed'`;
    return until(async () => (await database.query(sql, [id])).rows.length > 0, table, TIMEOUT);
  };
  const delivered = (paths: string[]) => (): Promise<unknown> =>
    until(() => paths.every((path) => receiver.reached.has(path)), 'the receiver', TIMEOUT);
  const get =
    (path: string, expected = LAST_WORD, staysOpen = false) =>
    (): Promise<string> =>
      drain(api, path, expected, {}, staysOpen);
  const history = async (): Promise<void> => {
    for (let after = '0', last = 0; after !== 'null'; last = Number(after)) {
      after = /"next_after":(\w+)/.exec(await get(`${run}/events?limit=1000&after=${after}`, '"data"')())![1]!;
      if (Number(after) <= last) throw new Error(`the page after ${last} leads nowhere`);
    }
  };

  const reads: Steps = {
    summary: get(run),
    history,
    stream: get(`${run}/stream`),
    'ai-sdk stream': get(`${run}/stream?format=ai-sdk`),
    'ag-ui stream': () => drain(api, `${run}/stream`, LAST_WORD, { method: 'POST', body: '{}' }),
    'stream by name': get(`/v1/stream?run=${id}`),
    'stream by label': get(`/v1/stream?${byLabel}`.replace(`chat:${id}`, `chat:${open}`), LAST_WORD, true),
    'chat messages': get(`/v1/chats/${id}/messages?before=end`),
    'ai-sdk chat messages': get(`/v1/chats/${id}/messages?before=end&format=ai-sdk`),
    'chat stream': get(`/v1/chats/${open}/stream`, LAST_WORD, true),
    'session events': get(`/v1/sessions/${id}/events`),
    'session stream': get(`/v1/sessions/${id}/sse`),
    'list of runs': get(`/v1/runs?${byLabel}`, id),
    'statistics route': get(`/v1/stats?${byLabel}`, '"total":1'),
  };
  const upload = post(`/v1/runs/${open}/events`, lines(all.slice(0, -1)), 'application/x-ndjson');
  return {
    relay: [
      {
        'upload beside the workers': post(`${run}/events`, lines(all), 'application/x-ndjson'),
        persister: stored('runs'),
        statistics: stored('run_stats'),
        webhooks: delivered(hooks),
        traces: delivered(['/traces']),
      },
    ],
    read: [
      { 'upload of a run that goes on': upload },
      ...Object.entries(reads).map(([name, read]) => ({ [name]: () => atOnce(readers, read) })),
    ],
    publish: [
      { 'one body': post(`${run}-whole/events`, Buffer.from(JSON.stringify(all))) },
      { 'many runs route': post('/v1/events', lines(all.map((event) => ({ ...event, run_id: `${id}-many` })))) },
    ],
  };
}

/** Waits for all, so that none runs into the next step. A failure counts before a refusal. */
async function atOnce(count: number, work: () => Promise<unknown>): Promise<void> {
  const outcomes = await Promise.allSettled(range(1, count).map(work));
  const errors = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? [outcome.reason as Error] : []));
  if (errors.length > 0) throw errors.find((error) => !(error instanceof Refusal)) ?? errors[0]!;
}
