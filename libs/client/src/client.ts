/** This module makes the client that an app calls to read runs, cancel them and answer their questions. */
import type { ContentBlock, RunEvent } from '#libs/events';
import { createChats, type Chats } from './chat-list/chats.js';
import { createChatStore } from './chat/store.js';
import type { ChatOptions, ChatStore } from './chat/types.js';
import { createRatings, type Feedback, type RatingsStore } from './feedback.js';
import { createHttp, type ClientOptions } from './http.js';
import { labelledEvents, runEvents } from './iterate.js';
import { parse } from './json.js';
import { Multiplexer } from './multiplexer.js';
import { createStore, type RunStore, type StoreOptions } from './store.js';

/** As in the HTTP API. Runs that are read with the same ones share a connection. */
export interface Filters {
  types?: string[];
  exclude?: string[];
  preset?: string;
  coalesce?: number;
}

export interface Client {
  /** Every event after `after`, once and in order, until the run ends or the signal aborts. Throws a ClientError rather than skip any. */
  events(runId: string, options?: Filters & { after?: number; signal?: AbortSignal }): AsyncGenerator<RunEvent, void>;
  /** The events of every run with these labels that is running now or begins later, each from its start. */
  watch(
    labels: Record<string, string | number>,
    options?: Filters & { signal?: AbortSignal },
  ): AsyncGenerator<RunEvent, void>;
  store(runId: string, options?: Filters & StoreOptions): RunStore;
  /** A chat's messages across its runs, with those that other tabs and devices begin. */
  chat(chatId: string, options?: ChatOptions): ChatStore;
  /** Lists, renames, archives and deletes chats. */
  chats: Chats;
  cancel(runId: string, reason?: string): Promise<void>;
  /** With the `sequence` of the question's event, the answer cannot go to a later question that has the same id. */
  answer(runId: string, requestId: string, value: unknown, question?: { sequence: number }): Promise<void>;
  /** Hands a message to the running agent, which reads it from `run.inbox`. */
  send(runId: string, message: string | ContentBlock[]): Promise<void>;
  /** Rates a run or one of its messages, in place of the same person's earlier feedback. */
  feedback(runId: string, feedback: Feedback): Promise<void>;
  /** The person's own scores for a chat's messages. */
  ratings(chatId: string): RatingsStore;
  /** Any other JSON route. */
  request<Answer = unknown>(method: string, path: string, body?: unknown): Promise<Answer>;
}

export function createClient(options: ClientOptions = {}): Client {
  const http = createHttp(options);
  const multiplexers = new Map<string, Multiplexer>();

  const multiplexer = (filters: Filters): Multiplexer => {
    const query = queryOf(filters);
    if (!multiplexers.has(query)) multiplexers.set(query, new Multiplexer(http, query));
    return multiplexers.get(query)!;
  };
  const request = async <Answer>(method: string, path: string, body?: unknown, runIds?: string[]): Promise<Answer> => {
    const text = await (await http(path, { method, body, runIds })).text();
    return (text ? parse(text) : undefined) as Answer;
  };
  const post = async (runId: string, path: string, body: unknown): Promise<void> =>
    void (await request('POST', `/v1/runs/${encodeURIComponent(runId)}/${path}`, body, [runId]));

  return {
    request,
    feedback: (runId, given) => post(runId, 'feedback', given),
    ratings: (chatId) => createRatings(http, chatId),
    events: (runId, given = {}) => runEvents(multiplexer(given), runId, given.after ?? 0, given.signal),
    store: (runId, given = {}) => createStore(multiplexer(given), runId, given),
    chat: (chatId, given) => createChatStore({ ...options, parse: given?.parse }, chatId),
    chats: createChats(http),
    cancel: (runId, reason) => post(runId, 'cancel', { reason }),
    answer: (runId, requestId, value, question) => {
      const query = question ? `?asked_sequence=${question.sequence}` : '';
      return post(runId, `inputs/${encodeURIComponent(requestId)}${query}`, { value });
    },
    send: (runId, message) => post(runId, 'messages', { [typeof message === 'string' ? 'text' : 'content']: message }),
    watch: (labels, given = {}) => {
      const wanted = Object.entries(labels).map(([name, value]) => `label=${encodeURIComponent(`${name}:${value}`)}&`);
      return labelledEvents(http, wanted.join('') + queryOf(given), given.signal);
    },
  };
}

const OPTIONS = ['types', 'exclude', 'preset', 'coalesce', 'after', 'signal', 'onEvents', 'parse'];
const warnedOf = new Set<string>();

function queryOf(filters: Filters): string {
  // A warning and no error, since a caller may pass an object that also serves something else.
  for (const name of Object.keys(filters)) {
    if (OPTIONS.includes(name) || warnedOf.has(name)) continue;
    warnedOf.add(name);
    console.warn(`Runfeed ignores the option "${name}". The filters are types, exclude, preset and coalesce.`);
  }
  const { types, exclude, preset, coalesce } = filters;
  const given = Object.entries({ types, exclude, preset, coalesce }).filter(([, value]) => value !== undefined);
  return given.map(([name, value]) => `${name}=${encodeURIComponent(String(value))}`).join('&');
}
