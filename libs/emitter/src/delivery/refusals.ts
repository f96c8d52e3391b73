// This module turns the log's refusal of a write into the error that the agent is given.
import { RunfeedError, type RunStatus } from '#libs/events';
import { AttemptEndedError, RunEndedError } from '../errors.js';
import type { Transport } from '../transports/transport.js';

/** A write to a run that has ended is not told why it ended, so that is looked up. */
export async function explainRefusal(
  { channel }: Transport,
  runId: string,
  cause: RunfeedError,
  attempt?: number,
): Promise<RunfeedError> {
  if (cause.code === 'attempt_ended') return new AttemptEndedError(runId, attempt ?? 1, cause);
  if (cause.code !== 'run_ended') return cause;
  const [answer] = await channel.check([{ runId, alive: false, questions: [] }], false).catch(() => []);
  const update = answer instanceof RunfeedError ? undefined : answer;
  const status = update?.status ?? (cause.details.run_status as RunStatus | undefined);
  return status ? new RunEndedError(runId, status, update?.events[0]) : cause;
}
