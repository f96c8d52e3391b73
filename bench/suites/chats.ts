// This suite checks that the newest page of a chat costs the same however many runs the chat has.
import { delta, newRunId, range, type Api } from '../../test/support/api.js';
import type { Measurements } from '../measure.js';
import { startRunfeed } from '../systems/runfeed.js';
import type { Scope } from '../systems/system.js';
import type { Suite } from './suite.js';

const [SHORT, LONG] = [10, 1_000];
/** As many messages as the short chat has. */
const PAGE = 2 * SHORT;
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

async function timePage(api: Api, chat: string): Promise<number> {
  const start = performance.now();
  const { status, body } = await api.get(`/v1/chats/${chat}/messages?format=ai-sdk&before=end&limit=${PAGE}`);
  if (status !== 200 || body.data.length !== PAGE) throw new Error(`A page got ${status}, or lacks messages.`);
  return performance.now() - start;
}

function median(times: number[]): number {
  return times.toSorted((a, b) => a - b)[Math.floor(times.length / 2)]!;
}

async function measure(scope: Scope): Promise<Measurements> {
  const runfeed = await startRunfeed(scope);
  const { api } = runfeed;
  const warmUp = await publish(api, SHORT);
  const chats: [runs: number, chat: string][] = [];
  for (let count = 0; count < CHATS; count++)
    for (const runs of [SHORT, LONG]) chats.push([runs, await publish(api, runs)]);
  await runfeed.settled();
  await timePage(api, warmUp);
  const times: Record<string, number[]> = {};
  for (let repeat = 0; repeat <= REPEATS; repeat++)
    for (const [runs, chat] of chats)
      (times[`${repeat === 0 ? 'first' : 'repeated'} ms, ${runs} runs`] ??= []).push(await timePage(api, chat));
  return Object.fromEntries(Object.entries(times).map(([name, each]) => [name, median(each)]));
}

export const CHAT_PAGES: Suite = {
  title: 'The newest 20 messages of a chat',
  subjects: { runfeed: measure },
  targets: ['first', 'repeated'].map((read) => ({
    what: `A ${read} read with ${LONG} runs over one with ${SHORT}`,
    value: (of) => of('runfeed', `${read} ms, ${LONG} runs`) / of('runfeed', `${read} ms, ${SHORT} runs`),
    atMost: 2,
  })),
};
