// This module serves an agent's long poll, by which it shows that it is alive and learns of a cancellation or an
// answer.
import { newsIn, type RunState } from '#libs/events';
import type { Appender } from '../write/appender.js';
import type { LogReader } from './log-reader.js';
import type { Broker } from '../nats/broker.js';

/** One long poll by an agent, for what it must hear of its run. */
export interface PollRequest {
  /** Record a sign of life, which holds off the run's idle timeout. */
  alive: boolean;
  /** The request ids of questions that the agent waits on. */
  questions: readonly string[];
  /** Milliseconds to wait if there is no news yet. */
  wait: number;
  signal?: AbortSignal;
}

/** Gives the run's state as soon as it holds news, or when the wait is over. A lost notice costs only the wait. */
export async function poll(
  broker: Broker,
  appender: Appender,
  reader: LogReader,
  runId: string,
  request: PollRequest,
): Promise<RunState | undefined> {
  const { alive, questions, wait, signal } = request;
  let wake = (): void => undefined;
  const woken = new Promise<void>((resolve) => (wake = resolve));
  const notices = broker.subscribe(broker.names.subject('control', runId), wake);
  const timer = setTimeout(wake, wait);
  signal?.addEventListener('abort', wake);
  try {
    const { state } = await appender.append(runId, {
      events: [],
      guard: (run) => alive && run?.state.status === 'running',
    });
    const isNews = (state && state.status !== 'running') || newsIn(state, questions).length > 0;
    if (isNews || wait === 0 || signal?.aborted) return state;
    await woken;
    return signal?.aborted ? state : (await reader.tail(runId)).head?.header.state;
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', wake);
    if (!broker.closed) notices.unsubscribe();
  }
}
