// This module finds the events that a waiting agent must hear of: what closed its questions, and the run's ending.
import type { StoredEvent } from '../event/stored-event.js';
import { RunfeedError } from '../errors.js';
import { isObject } from '../json/exact-json.js';
import { LIMITS } from '../limits.js';
import { findQuestion, newsIn, type RunState } from './run-state.js';

export interface Askings {
  /** Request ids. Name a question only once its event is stored, or an earlier asking may answer it. */
  questions: readonly string[];
  /** For each question, the last sequence of the write that asked it. Without it, the latest asking is meant. */
  asked?: readonly number[];
}

/** Gives some of the events that follow a sequence, in order, or none if they are gone. */
export type ReadEvents = (after: number) => Promise<readonly StoredEvent[]>;

/** The events after one sequence and up to another, read a page at a time. Throws `history_gone` if they are gone. */
export async function* eventsBetween(after: number, through: number, read: ReadEvents): AsyncIterable<StoredEvent> {
  while (after < through) {
    const events = await read(after);
    if (events.length === 0) throw new RunfeedError('history_gone', `The event after ${after} is no longer stored.`);
    for (const event of events) if (event.sequence <= through) yield event;
    after = events.at(-1)!.sequence;
  }
}

export async function readNews(
  state: RunState | undefined,
  { questions, asked = [] }: Askings,
  read: ReadEvents,
): Promise<StoredEvent[]> {
  if (!state || state.deleted) return [];
  const readOrThrow: ReadEvents = async (after) => {
    const events = await read(after);
    if (events.length > 0 || state.status !== 'running') return events;
    throw new RunfeedError('history_gone', 'An answer left the log while this process could not reach it.');
  };
  const earlier = await Promise.all(
    questions.map((id, at) =>
      asked[at] === undefined ? undefined : earlierClosing(state, id, asked[at], readOrThrow),
    ),
  );
  const sequences = newsIn(
    state,
    questions.filter((_, at) => !earlier[at]),
  );
  const latest = await Promise.all(sequences.map(async (sequence) => (await readOrThrow(sequence - 1))[0]));
  return [...earlier, ...latest].filter((event) => event !== undefined);
}

/** The state tells only of an id's latest asking, and only of so many ids. Any other closing is looked up in the log. */
async function earlierClosing(
  state: RunState,
  requestId: string,
  asked: number,
  read: ReadEvents,
): Promise<StoredEvent | undefined> {
  const question = findQuestion(state, requestId);
  const mayBeForgotten = !question && state.questions?.length === LIMITS.questions;
  const end = mayBeForgotten ? state.sequence : (question?.[2] ?? 0);
  for (let after = asked; after < end;) {
    const events = await read(after);
    const closing = events.find((event) => closes(event, requestId));
    if (closing) return closing;
    after = events.at(-1)?.sequence ?? end;
  }
  return undefined;
}

function closes(event: StoredEvent, requestId: string): boolean {
  if (event.type !== 'input.provided' && event.type !== 'input.expired') return false;
  const { data } = event.envelope;
  return isObject(data) && data.request_id === requestId;
}
