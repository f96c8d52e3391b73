// This module says what a run waits for.
import type { VNode } from 'preact';
import type { RunSnapshot, RunView } from '#libs/client';
import { asText, moment } from '../shared/format.js';

export const WAITING = { input: 'waiting for a person', retry: 'waiting for a retry' };

export function WaitingBadge({ waiting }: { waiting?: RunView['waiting'] }): VNode | null {
  return waiting ? <span class="badge paused">{WAITING[waiting]}</span> : null;
}

/** Why no process runs the agent at the moment. */
export function PauseNote({ run: { pause, attempt, waiting } }: { run: RunSnapshot }): VNode | null {
  if (!pause) return null;
  const { cause, since, error, retry_until = '' } = pause;
  return (
    <p class="facts">
      <span>
        Attempt {attempt} {cause} at {moment(since)}
        {error?.message ? `: ${asText(error.message)}` : ''}
      </span>
      {Date.parse(retry_until) > 0 && <span>The run fails unless it is resumed by {moment(retry_until)}</span>}
      {cause === 'suspended' && waiting === 'retry' && <span>No question is open, so the app can resume it</span>}
    </p>
  );
}
