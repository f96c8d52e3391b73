/** This module keeps the AI SDK's chat up to date with the runs that other tabs and devices begin. */
import type { Http } from '../http.js';
import { MessageMerger } from './merge.js';
import { chatLabel, chatPath, getJson, watchRuns } from './requests.js';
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
  const merger = new MessageMerger();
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
    // Of its own runs the page lacks only what was sent to them, and may know more, such as an approval.
    const pageIsCurrent = loaded && foreign.length === 0;
    changed.clear();
    const path = `${chatPath(chat.id)}/messages?format=ai-sdk&before=end`;
    const { data } = await getJson<{ data: UiMessage[] }>(http, path, signal);
    if (isBusy() || signal.aborted) {
      loaded = pageIsCurrent;
      return;
    }
    loaded = true;
    chat.messages = merger.merge(chat.messages, data, pageIsCurrent);
    // Resuming with nothing to resume would clear the error of a run that has just failed.
    const mayResume = chat.status !== 'error' || foreign.some((runId) => running.has(runId));
    if (!pageIsCurrent && mayResume) await chat.resumeStream();
  };
  const watching = watchRuns(
    http,
    chatLabel(chat.id),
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
