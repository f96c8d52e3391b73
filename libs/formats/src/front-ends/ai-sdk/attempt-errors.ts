// This module keeps a failed attempt's `error` chunk from the page, which would read nothing after it.
import { endingOf } from '#libs/events';
import type { Outgoing, Stage, StatefulStage } from '../../core/format.js';
import { withState } from '../../core/stage.js';

/** What a stream still sends after its error, and what the emitter reports as that error unwinds the agent. */
const CLOSING_CHUNK = /^(finish|finish-step|error|message-metadata)$|-(end|error)$/;
const UNWINDING = /^(llm\.generation|error\.reported|\w+\.failed)$/;
const ENDS_ATTEMPT = /^run\.(attempt_failed|suspended|resumed)$/;
const MOST_HELD = 100;

/** Holds an `error` chunk, with the events that follow from it, until it is clear whether only the attempt has failed. */
export function hideAttemptErrors(): StatefulStage {
  const state = { held: [] as ReturnType<Stage> };
  return withState(state, (event) => {
    if (state.held.length === 0 && !isError(event)) return [event];
    if (followsFromError(event) && state.held.length < MOST_HELD) {
      state.held.push(Object.freeze({ ...event, standsFor: event.source?.type }));
      return [];
    }
    const hides = ENDS_ATTEMPT.test(event.type);
    const held = state.held.splice(0);
    return [...held.map((each) => (hides && isError(each) ? { ...each, hidden: true as const } : each)), event];
  });
}

function isError({ source }: Outgoing): boolean {
  return source?.type === 'error';
}

function followsFromError({ type, source }: Outgoing): boolean {
  return !endingOf(type) && (UNWINDING.test(type) || CLOSING_CHUNK.test(source?.type ?? ''));
}
