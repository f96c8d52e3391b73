// This module takes a run over as a new attempt. The rules are in libs/events/src/run/takeover.ts.
import { readResumption, readSurvey, RunfeedError } from '#libs/events';
import type { ReadEvents, Resumption, RunState, Survey } from '#libs/events';
import type { AppendRequest, AppendResult } from './append-request.js';

/** The first try fences the earlier attempt, so only other writers can make a later one fail. */
const TRIES = 20;

export interface ResumeRequest extends Pick<AppendRequest, 'options' | 'defaults' | 'guard' | 'unlessRepeated'> {
  /** Of `run.started`. */
  data?: unknown;
  context?: unknown;
  /** A repeat under the same key gets the same attempt, or `attempt_ended` once that is over. */
  key?: string;
}

interface Run {
  state(): Promise<RunState | undefined>;
  append(request: AppendRequest): Promise<AppendResult>;
  read: ReadEvents;
}

export async function resume(run: Run, { data, context, key, ...request }: ResumeRequest): Promise<Resumption> {
  // No header has a line break, so this key never meets that of a publisher.
  const idempotency = key === undefined ? undefined : { key: `resume\n${key}`, offset: 0 };
  let survey: Survey | undefined;
  let state = await run.state();
  for (let tries = 0; tries < TRIES; tries++) {
    survey = await readSurvey(state, run.read, survey);
    const result = await run.append({ ...request, events: [], idempotency, takeover: { data, context, survey } });
    state = result.state;
    if (result.last !== null) return readResumption(state!, run.read);
  }
  throw new RunfeedError('unavailable', 'Other writers kept this run too busy to be taken over.');
}
