/** This module keeps the AI SDK's chat up to date with the runs that other tabs and devices begin. */
import type { Http } from '../http.js';
import { chatPath, getJson, watchChat } from './requests.js';
import { delay } from './retry.js';
import type { FollowingChat, UiMessage } from './types.js';

/** The SDK has no public way to subscribe to a chat's status. */
const BUSY_POLL_MS = 100;
const CHANGES_MESSAGES = /^(message\.received|run\.(completed|failed|cancelled))$/;

/** It leaves the chat alone while that is sending or streaming, and catches up afterwards. */
export async function followChat(
  http: Http,
  chat: FollowingChat,
  ownRuns: ReadonlySet<string>,
  until: AbortSignal,
): Promise<void> {
  const following = new AbortController();
  const { signal } = following;
  const running = new Set<string>();
  const changed = new Set<string>();
  let loaded = false;
  let wake = (): void => undefined;
  const isBusy = (): boolean => chat.status === 'submitted' || chat.status === 'streaming';

  const catchUp = async (): Promise<void> => {
    while (!signal.aborted) {
      await new Promise<void>((resolve) => (wake = resolve));
      while (!signal.aborted && (!loaded || changed.size > 0)) {
        if (isBusy()) await delay(BUSY_POLL_MS, signal);
        else await load();
      }
    }
  };
  const load = async (): Promise<void> => {
    const foreign = [...changed].filter((runId) => !ownRuns.has(runId));
    changed.clear();
    if (loaded && foreign.length === 0) return;
    const path = `${chatPath(chat.id)}/messages?format=ai-sdk&before=end`;
    const { data } = await getJson<{ data: UiMessage[] }>(http, path, signal);
    loaded = !isBusy() && !signal.aborted;
    if (!loaded) return;
    chat.messages = merge(chat.messages, data.map(withoutUnfinishedCalls));
    // Resuming with nothing to resume would clear the error of a run that has just failed.
    if (chat.status !== 'error' || foreign.some((runId) => running.has(runId))) await chat.resumeStream();
  };
  const watching = watchChat(
    http,
    chat.id,
    {
      onEvents: (events) => {
        for (const { run_id, type } of events) {
          if (!running.has(run_id) || CHANGES_MESSAGES.test(type)) changed.add(run_id);
          if (type.startsWith('run.') && CHANGES_MESSAGES.test(type)) running.delete(run_id);
          else running.add(run_id);
        }
        wake();
      },
    },
    signal,
  );

  const stop = (): void => following.abort();
  until.addEventListener('abort', stop);
  if (until.aborted) stop();
  try {
    await Promise.race([watching, catchUp()]);
  } catch (error) {
    if (!until.aborted) throw error;
  } finally {
    until.removeEventListener('abort', stop);
    stop();
  }
}

/** The SDK would add a replay to a message that has such a call, rather than build the message anew. */
function withoutUnfinishedCalls(message: UiMessage): UiMessage {
  return { ...message, parts: message.parts.filter((part) => !('state' in part && part.state === 'input-streaming')) };
}

/** Stored messages replace those with their ids. What only the page has, such as older messages, keeps its place. */
function merge(shown: UiMessage[], stored: UiMessage[]): UiMessage[] {
  const merged = [...shown];
  let next = merged.length;
  for (const message of [...stored].reverse()) {
    const known = merged.findIndex(({ id }) => id === message.id);
    if (known < 0) merged.splice(next, 0, message);
    else merged[(next = known)] = message;
  }
  return merged;
}
