/** Works out what an agent must hear of its run, for the channel and for a single run's long poll. */
import {
  newsIn,
  readNews,
  RunfeedError,
  type Askings,
  type InboxCursor,
  type ReadEvents,
  type RunKey,
  type RunState,
} from '#libs/events';
import type { RunLog } from '#libs/log';
import type { History } from '#libs/reader';
import type { Claim } from '../limits/body-memory.js';
import { COPY_COST, lengthOf } from '../limits/read-memory.js';
import { InboxPages } from './inbox-pages.js';

/** How long a question that is closed already is given to be asked again. */
const REASKING_GRACE = 1_000;
/** News of up to this many characters is never refused, so that an agent hears of a cancellation under any load. */
const SHORT_NEWS = 16 * 1024;

export interface LongPoll {
  alive: boolean;
  attempt?: number;
  questions: readonly string[];
  /** Milliseconds. */
  wait: number;
  signal: AbortSignal;
}

/** The JSON of a `KeepaliveResult`. */
export async function newsJson(
  history: History,
  key: RunKey,
  state: RunState | undefined,
  { inbox, ...askings }: Askings & { inbox?: InboxCursor },
  claim: Claim,
  pages = new InboxPages(),
): Promise<string> {
  const read: ReadEvents = async (after) => (await history.page(key, after)).events;
  const events = await readNews(state, askings, read);
  const page = inbox === undefined ? '' : `,"inbox":${await pages.json(state, inbox, read)}`;
  const run = JSON.stringify({ status: state?.status ?? null, idle_timeout: state?.options?.idle_timeout ?? null });
  claimNews(lengthOf(events) + page.length, claim);
  return `${run.slice(0, -1)},"events":[${events.map(({ json }) => json).join(',')}]${page}}`;
}

/** The runs of one request share a claim, so what does not fit with the others will fit in a later request. */
function claimNews(length: number, claim: Claim): void {
  try {
    if (length > SHORT_NEWS) claim.add(COPY_COST * length);
  } catch {
    throw new RunfeedError('unavailable', "There is no memory for this run's news. Ask again.", { retry_after: 1 });
  }
}

/**
 * Gives the run's state once it holds news, or when the wait is over. A caller may name a question whose event is
 * still on its way, so a closing from before the call could be that of an earlier asking. It is held back for a moment.
 */
export async function waitForNews(log: RunLog, key: RunKey, poll: LongPoll): Promise<RunState | undefined> {
  const { alive, attempt, questions, wait, signal } = poll;
  const began = performance.now();
  let noticed = false;
  let wake = (): void => undefined;
  const notice = (): void => {
    noticed = true;
    wake();
  };
  const stopListening = log.control.onNotice(key, notice);
  signal.addEventListener('abort', notice);
  try {
    let state = await log.control.check(key, alive, attempt);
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
      if (!signal.aborted) state = await log.control.check(key, false, attempt);
    }
  } finally {
    stopListening();
    signal.removeEventListener('abort', notice);
  }
}
