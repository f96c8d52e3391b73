// This suite checks that a page of a chat costs the same however many runs the chat has.
import { delta, newRunId, range, type Api } from '../../test/support/api.js';
import type { Measurements } from '../measure.js';
import { startRunfeed } from '../systems/runfeed.js';
import type { Scope } from '../systems/system.js';
import type { Suite } from './suite.js';

const [SHORT, LONG] = [10, 1_000];
/** Two messages for each of these runs fill a page of the default size. */
const DEFAULT_PAGE_RUNS = 50;
const CHATS = 7;
const REPEATS = 5;

const EVENTS = [
  { type: 'message.received', data: { role: 'user', text: 'What is the weather like?' } },
  ...range(1, 20).map(() => delta('word ')),
  { type: 'run.completed' },
];

async function publish(api: Api, runs: number): Promise<string> {
  const chat = newRunId();
  const body = range(1, runs).map(() => ({ run_id: newRunId(), options: { labels: { chat } }, events: EVENTS }));
  await api.post('/v1/events', body);
  return chat;
}

interface Reading {
  name: string;
  query: string;
  messages: number;
  /** The runs of a chat that is one such page. */
  short: number;
}

const READINGS: Reading[] = [
  { name: 'newest', query: `?format=ai-sdk&before=end&limit=${2 * SHORT}`, messages: 2 * SHORT, short: SHORT },
  { name: 'default', query: '', messages: 2 * DEFAULT_PAGE_RUNS, short: DEFAULT_PAGE_RUNS },
];

async function timePage(api: Api, chat: string, { query, messages }: Reading): Promise<number> {
  const start = performance.now();
  const { status, body } = await api.get(`/v1/chats/${chat}/messages${query}`);
  if (status !== 200 || body.data.length !== messages) throw new Error(`A page got ${status}, or lacks messages.`);
  return performance.now() - start;
}

function median(times: number[]): number {
  return times.toSorted((a, b) => a - b)[Math.floor(times.length / 2)]!;
}

async function measure(scope: Scope, reading: Reading): Promise<Measurements> {
  const runfeed = await startRunfeed(scope);
  const { api } = runfeed;
  const warmUp = await publish(api, reading.short);
  const chats: [length: string, chat: string][] = [];
  for (let count = 0; count < CHATS; count++)
    chats.push(['short', await publish(api, reading.short)], ['long', await publish(api, LONG)]);
  await runfeed.settled();
  await timePage(api, warmUp, reading);
  const times: Record<string, number[]> = {};
  for (let repeat = 0; repeat <= REPEATS; repeat++)
    for (const [length, chat] of chats)
      (times[`${repeat === 0 ? 'first' : 'repeated'} ms, ${length}`] ??= []).push(await timePage(api, chat, reading));
  return Object.fromEntries(Object.entries(times).map(([name, each]) => [name, median(each)]));
}

export const CHAT_PAGES: Suite = {
  title: `A page of a chat that has no more, and of one with ${LONG} runs`,
  subjects: Object.fromEntries(READINGS.map((reading) => [reading.name, (scope: Scope) => measure(scope, reading)])),
  targets: READINGS.flatMap(({ name, short }) =>
    ['first', 'repeated'].map((read) => ({
      what: `A ${read} read of the ${name} page with ${LONG} runs over one with ${short}`,
      value: (of) => of(name, `${read} ms, long`) / of(name, `${read} ms, short`),
      atMost: 2,
    })),
  ),
};
