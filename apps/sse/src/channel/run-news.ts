/** Works out what an agent must hear of its run, for the channel and for a single run's long poll. */
import { newsIn, readNews, type Askings, type InboxCursor, type ReadEvents, type RunState } from '#libs/events';
import type { RunLog } from '#libs/log';
import type { History } from '#libs/reader';
import { InboxPages } from './inbox-pages.js';

/** How long a question that is closed already is given to be asked again. */
const REASKING_GRACE = 1_000;

export interface LongPoll {
  alive: boolean;
  questions: readonly string[];
  /** Milliseconds. */
  wait: number;
  signal: AbortSignal;
}

/** The JSON of a `KeepaliveResult`. */
export async function newsJson(
  history: History,
  runId: string,
  state: RunState | undefined,
  { inbox, ...askings }: Askings & { inbox?: InboxCursor },
  pages = new InboxPages(),
): Promise<string> {
  const read: ReadEvents = async (after) => (await history.page(runId, after)).events;
  const events = await readNews(state, askings, read);
  const page = inbox === undefined ? '' : `,"inbox":${await pages.json(state, inbox, read)}`;
  const run = JSON.stringify({ status: state?.status ?? null, idle_timeout: state?.options?.idle_timeout ?? null });
  return `${run.slice(0, -1)},"events":[${events.map(({ json }) => json).join(',')}]${page}}`;
}

/**
 * Gives the run's state once it holds news, or when the wait is over. A caller may name a question whose event is
 * still on its way, so a closing from before the call could be that of an earlier asking. It is held back for a moment.
 */
export async function waitForNews(log: RunLog, runId: string, poll: LongPoll): Promise<RunState | undefined> {
  const { alive, questions, wait, signal } = poll;
  const began = performance.now();
  let noticed = false;
  let wake = (): void => undefined;
  const notice = (): void => {
    noticed = true;
    wake();
  };
  const stopListening = log.control.onNotice(runId, notice);
  signal.addEventListener('abort', notice);
  try {
    let state = await log.control.check(runId, alive);
    const earlier = newsIn(state, questions);
    for (;;) {
      if (state && state.status !== 'running') return state;
      const news = newsIn(state, questions);
      const isDoubtful = news.some((sequence) => earlier.includes(sequence));
      if (signal.aborted) return isDoubtful ? { ...state!, questions: [] } : state;
      const left = began + (isDoubtful ? REASKING_GRACE : news.length > 0 ? 0 : wait) - performance.now();
      if (left <= 0) return state;
      if (!noticed) {
        let timer: NodeJS.Timeout | undefined;
        await new Promise<void>((resolve) => (timer = setTimeout((wake = resolve), Math.ceil(left))));
        clearTimeout(timer);
      }
      noticed = false;
      if (!signal.aborted) state = await log.control.check(runId, false);
    }
  } finally {
    stopListening();
    signal.removeEventListener('abort', notice);
  }
}
